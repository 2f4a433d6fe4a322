//! The progress bar. It appears on a terminal once the work has taken a moment.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use indicatif::{BinaryBytes, ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::args::{Limits, Talk};
use super::input::Input;
use crate::environment::{self, Environment, Event};
use crate::parallel::lock;

const DELAY: Duration = Duration::from_millis(300);
const STEPS: u64 = 10_000;
/// Of the time that compression takes. The rest is encoding.
const ENGINE_SHARE: f64 = 0.88;

pub struct Progress {
    bar: Option<ProgressBar>,
    started: Instant,
    guess: Mutex<Guess>,
}

/// How far the engine is thought to be, and will be after this round.
#[derive(Default)]
struct Guess {
    share: f64,
    goal: f64,
    text_length: usize,
    first_frequency: Option<u64>,
}

impl Progress {
    pub fn new(name: &str, is_wanted: bool) -> Arc<Self> {
        let bar = (is_wanted && io::stderr().is_terminal()).then(|| {
            let bar = ProgressBar::with_draw_target(None, ProgressDrawTarget::hidden());
            bar.with_prefix(name.to_owned()).with_style(style("{prefix} {spinner} {msg} {elapsed}"))
        });
        Arc::new(Self { bar, started: Instant::now(), guess: Mutex::default() })
    }

    /// A bar would garble input that is being typed.
    pub fn for_building(input: &Input, talk: Talk) -> Arc<Self> {
        Self::new(&input.name, !talk.quiet && !input.is_terminal())
    }

    /// The environment for work that this bar shows.
    pub fn environment(self: &Arc<Self>, limits: &Limits) -> Environment {
        let progress = self.bar.is_some().then(|| self.clone() as _);
        Environment { progress, ..limits.environment().clone() }
    }

    fn shown(&self) -> Option<&ProgressBar> {
        let bar = self.bar.as_ref().filter(|_| self.started.elapsed() >= DELAY)?;
        if bar.is_hidden() {
            bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        Some(bar)
    }

    /// Runs `say` while the bar is off the screen.
    pub fn aside(&self, say: impl FnOnce()) {
        match &self.bar {
            Some(bar) => bar.suspend(say),
            None => say(),
        }
    }

    /// This share of the work is done.
    pub fn show_share(&self, share: f64) {
        let Some(bar) = self.shown() else { return };
        if bar.length().is_none() {
            bar.set_style(style("{prefix} [{wide_bar}] {percent:>3}% {elapsed}"));
            bar.set_length(STEPS);
        }
        bar.set_position(bar.position().max((share * STEPS as f64) as u64));
    }

    /// This many bytes of the input are done, of a total that may be unknown.
    pub fn show_bytes(&self, done: u64, total: Option<u64>) {
        match (total, self.shown()) {
            (Some(total), _) => self.show_share(done as f64 / total as f64),
            (None, Some(bar)) => {
                bar.set_message(BinaryBytes(done).to_string());
                bar.tick();
            }
            (None, None) => {}
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template)
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ")
}

/// Moves the bar during compression. The number of rounds is not known ahead, but time follows the
/// logarithm of the top frequency closely; between two rounds the bar closes in on the next guess.
impl environment::Progress for Progress {
    fn report(&self, event: Event) {
        let guess = &mut *lock(&self.guess);
        match event {
            Event::Bytes { done, total } => self.show_bytes(done, total),
            Event::Encoded { share } => self.show_share(guess.share + (1.0 - guess.share) * share),
            Event::Began { text_length } => *guess = Guess { goal: 0.3, text_length, ..Guess::default() },
            Event::Advanced { .. } if guess.text_length == 0 => {}
            Event::Advanced { symbols } => {
                guess.share +=
                    (guess.goal - guess.share) * (symbols as f64 / (3 * guess.text_length) as f64).min(1.0);
                self.show_share(guess.share);
            }
            Event::Round { text_length, top_frequency, threshold } => {
                let first = *guess.first_frequency.get_or_insert(top_frequency);
                let done = 1.0 - (threshold as f64).ln() / (first as f64).ln();
                let least = guess.share + (ENGINE_SHARE - guess.share) / 8.0;
                guess.goal = (0.1 + 0.75 * done).clamp(least.min(ENGINE_SHARE), ENGINE_SHARE);
                guess.text_length = text_length;
            }
        }
    }
}
