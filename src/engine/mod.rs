//! Symbols in, grammar out: exact Re-Pair in rounds that only ever stream the text.

mod anchors;
mod channel;
mod count;
mod forecast;
mod frequency_two;
mod options;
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
pub use state::{Input, Outcome};

use count::{Counter, FrequencyTable};
use forecast::Forecast;
use state::State;
use strategy::Played;

pub fn build(
    input: Input,
    recipe: &Recipe,
    resources: &Resources,
    observer: &dyn Observer,
) -> Result<Outcome, Error> {
    crate::parallel::want_threads(resources.threads);
    let mut state = State::load(input, recipe, resources, observer)?;
    let (mut counter, mut forecast) = (Counter::new(state.text().len(), recipe), Forecast::new());
    observer.hear(Event::Began(state.text().len()));
    while counter.may_find_more() && state.may_add_rules() {
        let (text_length, text_on_disk) = (state.text().len(), state.text().is_temporary());
        let rules_before = state.rule_count();
        state.begin_round(counter.ceiling().count())?;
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
                (table.counting, table.best.count(), play_turns(&mut state, &table, &mut forecast)?)
            };
        played.rewrite.map_or(Ok(()), |rewrite| state.rewrite(rewrite))?;
        counter.lower_ceiling(played.ceiling);
        if state.rule_count() > rules_before {
            observer.hear(Event::Round(&Round {
                text_length,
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
    state.finish()
}

/// Plays turns while the best bigram ranks above the threshold, by the first strategy that fits.
fn play_turns(state: &mut State, table: &FrequencyTable, forecast: &mut Forecast) -> Result<Played, Error> {
    if table.len == 0 {
        return Ok(Played {
            ceiling: table.threshold,
            table_size: 0,
            replacing: Replacing::Scan,
            rewrite: None,
        });
    }
    let mut hot = count::HotBigrams::new(table);
    let (view, rules, mut space) = state.lend();
    if let Some(played) = stretches::play(&view, rules, space.reborrow(), &mut hot, forecast)? {
        return Ok(played);
    }
    match rules.variant {
        Variant::RePair => Ok(scan::play(&view, rules, space, hot)),
        Variant::MaximalRepeats => {
            anchors::play(&view, rules, space, hot)?.or_else(|best| anchors::play_one(state, best))
        }
    }
}
