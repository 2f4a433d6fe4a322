//! Symbols in, grammar out: exact Re-Pair in rounds that only ever stream the text.

mod anchors;
mod channel;
mod count;
mod doubling;
mod forecast;
mod hashing;
mod options;
mod pieces;
mod rank;
mod scan;
mod state;
mod strategy;
mod streamer;
mod stretches;
mod sweep;
#[cfg(test)]
mod tests;
mod workspace;

pub use options::{Counting, Error, Recipe, Replacing, Round, Variant};
pub use state::{Feed, Outcome, Survey, survey};

use std::io::Write;

use crate::environment::{Environment, Event};
use crate::grammar::SymbolWidth;
use count::{Counter, HotBigrams};
use forecast::Forecast;
use state::State;
use strategy::Played;

/// Where a stream's text goes if its grammar cannot be finished in the memory or the symbols that there are.
pub type RescueSink<'a> = Option<&'a mut (dyn Write + Send)>;

/// Builds the grammar of `input`. If it fails for its size after a stream has been read, the whole text is
/// first written to `rescue`.
pub fn build(
    input: Feed,
    rescue: RescueSink,
    recipe: &Recipe,
    environment: &Environment,
) -> Result<Outcome, Error> {
    let mut state = State::load(input, rescue.map(|rescue| rescue as _), recipe, environment)?;
    match play_rounds(&mut state, recipe, environment).and_then(|()| state.prepare_finish()) {
        Ok(()) => state.finish(),
        Err(error @ (Error::OverCap { .. } | Error::TooLarge)) => state.give_back().and(Err(error)),
        Err(error) => Err(error),
    }
}

/// The rules for a text that has each of these distinct words as often as its weight says, with a separator
/// between any two. It is always plain Re-Pair on bytes, and the grammar has no final sequence.
pub fn build_from_words(
    words: impl Iterator<Item = (impl AsRef<[u8]>, u64)>,
    recipe: &Recipe,
    environment: &Environment,
) -> Result<Outcome, Error> {
    let recipe = &Recipe {
        variant: Variant::RePair,
        symbol_width: SymbolWidth::One,
        keeps_sequence: false,
        ..recipe.clone()
    };
    let mut state = State::load_words(words, recipe, environment)?;
    play_rounds(&mut state, recipe, environment).and_then(|()| state.prepare_finish())?;
    state.finish()
}

/// The round loop. A round is either a sweep, or a count followed by turns. One rewrite of the text ends it.
fn play_rounds(state: &mut State, recipe: &Recipe, environment: &Environment) -> Result<(), Error> {
    let mut counter = Counter::new(state.text_len(), recipe);
    let mut forecast = Forecast::new(state.piece_count() > 0);
    environment.report(Event::Began { text_length: state.text_len() });
    while counter.may_find_more() && state.may_add_rules() {
        let (view, rules, _) = state.lend();
        let is_sweep_due = sweep::is_due(&view, rules, &counter, &forecast);
        state.give_up_costly_pieces(is_sweep_due)?;
        // Without the pieces, the answer may differ.
        let (view, rules, _) = state.lend();
        let is_sweep_due = sweep::is_due(&view, rules, &counter, &forecast);
        state.begin_round(is_sweep_due || counter.ceiling().count() == 2)?;
        let text_length = state.text_len();
        let text_on_disk = state.text().is_temporary();
        let held_length = state.text().len();
        let pieces = state.piece_count();
        let rules_before = state.rule_count();
        let frequency = counter.ceiling().count();
        let swept = if is_sweep_due { play_sweep(state, &mut counter, &mut forecast)? } else { None };
        let (counting, top_frequency, played) = match swept {
            Some(played) if frequency == 2 => (Counting::FrequencyTwo, frequency, played),
            Some(played) => (Counting::TieWindow, frequency, played),
            None => {
                state.add_joints()?;
                let (view, _, space) = state.lend();
                let table = counter.count(&view, space, forecast.hot_occurrences(text_length))?;
                (table.counting, table.best.count(), play_turns(state, table.hot, &mut forecast)?)
            }
        };
        if let Some(rewrite) = played.rewrite {
            state.rewrite(rewrite)?;
        }
        counter.lower_ceiling(played.ceiling);
        if state.rule_count() > rules_before {
            let threshold = played.ceiling.count();
            environment.report(Event::Round { text_length, top_frequency, threshold });
            state.record(Round {
                text_length,
                held_length,
                pieces,
                table_size: played.table_size,
                top_frequency,
                threshold,
                turns: state.rule_count() - rules_before,
                workspace_bytes: state.round_peak(),
                text_on_disk,
                counting,
                replacing: played.replacing,
            });
        }
    }
    Ok(())
}

/// `None` if there is no room for a sweep, or no place for the joints.
fn play_sweep(
    state: &mut State,
    counter: &mut Counter,
    forecast: &mut Forecast,
) -> Result<Option<Played>, Error> {
    let max_share = state.max_hot_share();
    let (view, _, space) = state.lend();
    if !sweep::fits(&view, &space) {
        return Ok(None);
    }
    let window = sweep::window(&view, space, counter, max_share)?;
    let has_moved = state.move_joints_out_of(&window)?;
    let (view, rules, space) = state.lend();
    if !has_moved || !sweep::fits(&view, &space) {
        return Ok(None);
    }
    sweep::play(&view, rules, space, window, counter, forecast).map(Some)
}

/// Plays turns while the best bigram ranks above the threshold, by the first strategy that fits.
fn play_turns(state: &mut State, mut hot: HotBigrams, forecast: &mut Forecast) -> Result<Played, Error> {
    if hot.len == 0 {
        return Ok(Played {
            ceiling: hot.threshold,
            table_size: 0,
            replacing: Replacing::Scan,
            rewrite: None,
        });
    }
    let (view, _, space) = state.lend();
    if let Some(plan) = doubling::plan(&view, space, hot) {
        state.move_joints_off(&plan.bigrams, plan.unit())?;
        let (view, rules, space) = state.lend();
        return plan.play(&view, rules, space);
    }
    let joints_are_cold = state.move_joints_to_cold(&mut hot, forecast)?;
    let (view, rules, space) = state.lend();
    let variant = rules.variant;
    if joints_are_cold && let Some(played) = stretches::play(&view, rules, space, &mut hot, forecast)? {
        return Ok(played);
    }
    if variant == Variant::MaximalRepeats {
        let is_plain = state.flatten_for_growing(&mut hot)?;
        let (view, rules, mut space) = state.lend();
        if is_plain {
            return anchors::play(&view, rules, space, hot)?.or_else(|best| anchors::play_one(state, best));
        }
        // The best bigram is a run that cannot grow, so a scan plays it as a pair.
        hot.keep(&mut space, 1);
    }
    let (view, rules, space) = state.lend();
    let (played, replaced) = scan::play(&view, rules, space, hot);
    if !joints_are_cold {
        state.move_joints_off(&replaced, 2)?;
    }
    Ok(played)
}
