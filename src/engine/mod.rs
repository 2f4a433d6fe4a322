//! Symbols in, grammar out: exact Re-Pair in rounds that only ever stream the text.

mod anchors;
mod channel;
mod count;
mod doubling;
mod forecast;
mod frequency_two;
mod options;
mod pieces;
mod rank;
mod scan;
mod state;
mod strategy;
mod streamer;
mod stretches;
#[cfg(test)]
mod tests;
mod workspace;

pub use options::{Counting, Error, Event, Observer, Recipe, Replacing, Resources, Round, Variant};
pub use state::{Feed, Outcome, is_best_left_in_file};

use std::io::Write;

use count::{Counter, HotBigrams};
use forecast::Forecast;
use state::State;
use strategy::Played;

/// Where a stream's text goes if its grammar cannot be finished in the memory or the symbols that there are.
pub type RescueSink<'a> = Option<&'a mut (dyn Write + Send)>;

pub fn build(
    input: Feed,
    rescue: RescueSink,
    recipe: &Recipe,
    resources: &Resources,
    observer: &dyn Observer,
) -> Result<Outcome, Error> {
    crate::parallel::want_threads(resources.threads);
    let mut state = State::load(input, rescue.map(|rescue| rescue as _), recipe, resources, observer)?;
    match play_rounds(&mut state, recipe, observer).and_then(|()| state.prepare_finish()) {
        Ok(()) => state.finish(),
        Err(error @ (Error::OverCap { .. } | Error::TooLarge)) => state.give_back().and(Err(error)),
        Err(error) => Err(error),
    }
}

fn play_rounds(state: &mut State, recipe: &Recipe, observer: &dyn Observer) -> Result<(), Error> {
    let (mut counter, mut forecast) = (Counter::new(state.text_len(), recipe), Forecast::new());
    observer.hear(Event::Began(state.text_len()));
    while counter.may_find_more() && state.may_add_rules() {
        state.begin_round(counter.ceiling().count())?;
        let (text_length, text_on_disk) = (state.text_len(), state.text().is_temporary());
        let (held_length, pieces, rules_before) =
            (state.text().len(), state.piece_count(), state.rule_count());
        let (view, rules, space) = state.lend();
        let (counting, top_frequency, played) =
            if frequency_two::can_play(&view, rules, &space, &counter, &forecast) {
                (
                    Counting::FrequencyTwo,
                    2,
                    frequency_two::play(&view, rules, space, &mut counter, &mut forecast)?,
                )
            } else {
                let table = counter.count(&view, space, forecast.hot_occurrences(text_length))?;
                (table.counting, table.best.count(), play_turns(state, table.hot, &mut forecast)?)
            };
        played.rewrite.map_or(Ok(()), |rewrite| state.rewrite(rewrite))?;
        counter.lower_ceiling(played.ceiling);
        if state.rule_count() > rules_before {
            observer.hear(Event::Round(&Round {
                text_length,
                held_length,
                pieces,
                table_size: played.table_size,
                top_frequency,
                threshold: played.ceiling.count(),
                turns: state.rule_count() - rules_before,
                workspace_bytes: state.round_peak(),
                text_on_disk,
                counting,
                replacing: played.replacing,
            }));
        }
    }
    Ok(())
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
    let (view, rules, space) = state.lend();
    if let Some(played) = doubling::play(&view, rules, space, hot) {
        return state.move_joints_off(&played).map(|()| played);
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
        hot.keep(&mut space, 1);
    }
    let (view, rules, space) = state.lend();
    let played = scan::play(&view, rules, space, hot);
    if !joints_are_cold {
        state.move_joints_off(&played)?;
    }
    Ok(played)
}
