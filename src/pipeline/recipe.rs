//! The options that decide a grammar, as the numbers that a mixing frame keeps.

use crate::engine::{Recipe, Variant};
use crate::format::LENGTH_BITS;
use crate::grammar::SymbolWidth;

/// No frame has this many rules or occurrences, so any higher limit means the same.
const UNREACHABLE: u64 = 1 << LENGTH_BITS;

/// Empty for the default options. The symbol width is left out, since the frame's header has it.
pub fn to_numbers(recipe: &Recipe) -> Vec<u64> {
    let all_of = |recipe: &Recipe| {
        let mut numbers = vec![
            u64::from(recipe.variant == Variant::MaximalRepeats),
            (recipe.max_rules as u64).min(UNREACHABLE),
            recipe.min_frequency.min(UNREACHABLE),
        ];
        numbers.extend(recipe.separators.iter().map(|&separator| u64::from(separator)));
        numbers
    };
    let numbers = all_of(recipe);
    if numbers == all_of(&Recipe::default()) { Vec::new() } else { numbers }
}

/// `None` for numbers that no options give.
pub fn from_numbers(numbers: &[u64], symbol_width: SymbolWidth) -> Option<Recipe> {
    let default = Recipe { symbol_width, ..Recipe::default() };
    match *numbers {
        [] => Some(default),
        [variant @ 0..=1, max_rules, min_frequency @ 2..=UNREACHABLE, ref separators @ ..]
            if separators.iter().all(|&separator| separator <= symbol_width.max_value().into()) =>
        {
            Some(Recipe {
                variant: if variant == 1 { Variant::MaximalRepeats } else { Variant::RePair },
                max_rules: if max_rules < UNREACHABLE { max_rules as usize } else { default.max_rules },
                min_frequency,
                separators: separators.iter().map(|&separator| separator as u32).collect(),
                ..default
            })
        }
        _ => None,
    }
}
