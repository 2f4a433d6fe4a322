//! The progress bar. It appears on a terminal once the work has taken a moment.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{BinaryBytes, HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::args::{Limits, Talk};
use super::input::Input;
use super::{explain, messages};
use crate::environment::{self, Environment, Event};
use crate::parallel::lock;

/// Work that ends sooner shows no bar, which would only flicker.
const DELAY: Duration = Duration::from_millis(300);
/// The bar's length: finer than any terminal is wide.
const STEPS: u64 = 10_000;
/// The engine's usual share of the time that compression takes. The rest is encoding.
const ENGINE_SHARE: f64 = 0.88;

/// Under `--memory min`, text that shrinks takes under a hundred rounds. Data that frees no memory takes ever more.
const SLOW_ROUNDS: u64 = 250;

pub struct Progress {
    /// Of the input, unless the user wants to hear nothing.
    name: Option<String>,
    /// The engine's rounds so far. They are counted only under `--memory min`.
    rounds: OnceLock<AtomicU64>,
    bar: Option<ProgressBar>,
    started: Instant,
    /// When a share of the work was first known. A stream is read before that.
    measured_since: OnceLock<Instant>,
    /// The size of the input, as far as it is known.
    input_bytes: AtomicU64,
    guess: Mutex<Guess>,
}

/// An estimate of how far the engine is.
#[derive(Default)]
struct Guess {
    /// The share of the whole work that is done.
    share: f64,
    /// The share that will be done after this round.
    goal: f64,
    text_length: usize,
    /// The highest frequency of the first round.
    first_frequency: Option<u64>,
}

impl Progress {
    pub fn new(name: &str, is_wanted: bool) -> Arc<Self> {
        let bar = (is_wanted && io::stderr().is_terminal()).then(|| {
            let bar = ProgressBar::with_draw_target(None, ProgressDrawTarget::hidden());
            bar.with_prefix(name.to_owned()).with_style(style("{prefix} {spinner} {msg}"))
        });
        Arc::new(Self {
            name: is_wanted.then(|| name.to_owned()),
            rounds: OnceLock::new(),
            bar,
            started: Instant::now(),
            measured_since: OnceLock::new(),
            input_bytes: AtomicU64::new(0),
            guess: Mutex::default(),
        })
    }

    /// A bar would garble input that is being typed.
    pub fn for_building(input: &Input, talk: Talk) -> Arc<Self> {
        let progress = Self::new(&input.name, !talk.quiet && !input.is_terminal());
        progress.input_bytes.store(input.len().unwrap_or(0), Ordering::Relaxed);
        progress
    }

    /// The environment for work that this bar shows.
    pub fn environment(self: &Arc<Self>, limits: &Limits) -> Environment {
        let is_minimal = limits.environment().memory.is_minimal();
        if is_minimal {
            self.rounds.get_or_init(AtomicU64::default);
        }
        let progress = (self.bar.is_some() || is_minimal).then(|| self.clone() as _);
        Environment { progress, ..limits.environment().clone() }
    }

    /// The bar, once it is due.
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
        let measured = self.measured_since.get_or_init(Instant::now).elapsed();
        let Some(bar) = self.shown() else { return };
        if bar.length().is_none() {
            bar.set_style(style("{prefix} [{wide_bar}] {percent:>3}% {msg}"));
            bar.set_length(STEPS);
        }
        let position = bar.position().max((share * STEPS as f64) as u64).min(STEPS);
        let share = position as f64 / STEPS as f64;
        let mut figures = Vec::new();
        if let bytes @ 1.. = self.input_bytes.load(Ordering::Relaxed) {
            figures.push(self.rate(share * bytes as f64));
        }
        // Before any share is done, the quotient is no duration.
        if let Ok(left) = Duration::try_from_secs_f64(measured.as_secs_f64() * (1.0 - share) / share) {
            figures.push(format!("{:#} left", HumanDuration(left)));
        }
        bar.set_message(figures.join(", "));
        bar.set_position(position);
    }

    /// This many bytes of the input are done, of a total that may be unknown.
    pub fn show_bytes(&self, done: u64, total: Option<u64>) {
        self.input_bytes.fetch_max(total.unwrap_or(done), Ordering::Relaxed);
        match (total, self.shown()) {
            (Some(total), _) => self.show_share(done as f64 / total as f64),
            (None, Some(bar)) => {
                bar.set_message(format!("{}, {}", BinaryBytes(done), self.rate(done as f64)));
                bar.tick();
            }
            (None, None) => {}
        }
    }

    fn count_round(&self) {
        if let (Some(name), Some(rounds)) = (&self.name, self.rounds.get())
            && rounds.fetch_add(1, Ordering::Relaxed) == SLOW_ROUNDS
        {
            self.aside(|| messages::say(format_args!("{name}: {}", explain::MINIMAL_IS_SLOW)));
        }
    }

    /// The mean rate since the start.
    fn rate(&self, bytes: f64) -> String {
        format!("{}/s", BinaryBytes((bytes / self.started.elapsed().as_secs_f64()) as u64))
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
            // The first round takes about 30% of the time.
            Event::Began { text_length } => *guess = Guess { goal: 0.3, text_length, ..Guess::default() },
            Event::Advanced { .. } if guess.text_length == 0 => {}
            // A round goes over the text about three times.
            Event::Advanced { symbols } => {
                guess.share +=
                    (guess.goal - guess.share) * (symbols as f64 / (3 * guess.text_length) as f64).min(1.0);
                self.show_share(guess.share);
            }
            Event::Round { text_length, top_frequency, threshold } => {
                self.count_round();
                let first = *guess.first_frequency.get_or_insert(top_frequency);
                let done = 1.0 - (threshold as f64).ln() / (first as f64).ln();
                // Each round moves the bar by at least an eighth of what is left.
                let min_goal = guess.share + (ENGINE_SHARE - guess.share) / 8.0;
                guess.goal = (0.1 + 0.75 * done).clamp(min_goal.min(ENGINE_SHARE), ENGINE_SHARE);
                guess.text_length = text_length;
            }
        }
    }
}
