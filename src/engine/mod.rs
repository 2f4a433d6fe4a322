//! Symbols in, grammar out: exact Re-Pair in rounds that only ever stream the text.

mod anchors;
mod channel;
mod count;
mod forecast;
mod frequency_two;
mod load;
mod options;
mod rank;
mod scan;
mod state;
mod streamer;
mod stretches;
#[cfg(test)]
mod tests;
mod workspace;

pub use load::Input;
pub use options::{Counting, Error, Event, Observer, Recipe, Replacing, Resources, Round, Variant};
pub use state::Outcome;

use count::{Counter, FrequencyTable};
use forecast::Forecast;
use rank::Rank;
use state::State;

/// What a round's turns have done.
struct Played {
    /// No bigram is left that ranks above this.
    ceiling: Rank,
    table_size: usize,
    replacing: Replacing,
}

pub fn build(
    input: Input,
    recipe: &Recipe,
    resources: &Resources,
    observer: &dyn Observer,
) -> Result<Outcome, Error> {
    crate::parallel::want_threads(resources.threads);
    let mut state = load::load(input, recipe, resources, observer)?;
    let (mut counter, mut forecast) = (Counter::new(state.text.len(), recipe), Forecast::new());
    observer.hear(Event::Began(state.text.len()));
    while counter.may_find_more() && state.may_add_rules() {
        let (text_length, rules_before) = (state.text.len(), state.rules.len());
        let text_on_disk = state.text.is_temporary();
        state.begin_round(counter.ceiling().count())?;
        let (counting, top_frequency, played) = if frequency_two::can_play(&state, &counter, &forecast) {
            (Counting::FrequencyTwo, 2, frequency_two::play(&mut state, &mut counter, &mut forecast)?)
        } else {
            let table = counter.count(&mut state, forecast.hot_occurrences(text_length))?;
            (table.counting, table.best.count(), play_turns(&mut state, &table, &mut forecast)?)
        };
        counter.lower_ceiling(played.ceiling);
        if state.rules.len() > rules_before {
            observer.hear(Event::Round(&Round {
                text_length,
                table_size: played.table_size,
                top_frequency,
                threshold: played.ceiling.count(),
                turns: state.rules.len() - rules_before,
                workspace_bytes: state.account.round_peak,
                text_on_disk,
                counting,
                replacing: played.replacing,
            }));
        }
    }
    state.finish()
}

/// Plays turns while the best bigram ranks above the threshold, and rewrites the text.
fn play_turns(state: &mut State, table: &FrequencyTable, forecast: &mut Forecast) -> Result<Played, Error> {
    if table.len == 0 {
        return Ok(Played { ceiling: table.threshold, table_size: 0, replacing: Replacing::Scan });
    }
    let mut hot = count::HotBigrams::new(table);
    if let Some(played) = stretches::play(state, &mut hot, forecast)? {
        return Ok(played);
    }
    match state.recipe.variant {
        Variant::RePair => scan::play(state, hot),
        Variant::MaximalRepeats => anchors::play(state, hot),
    }
}
