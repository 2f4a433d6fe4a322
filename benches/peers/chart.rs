//! An SVG chart of size against compression time, with a panel for each file. Both axes are logarithmic.

use std::fmt::{self, Write};

const COLUMNS: usize = 3;
const PANEL_WIDTH: f64 = 290.0;
const PANEL_HEIGHT: f64 = 220.0;
/// Room around a panel's plot for its title and the labels of its axes.
const LEFT: f64 = 46.0;
const RIGHT: f64 = 14.0;
const TOP: f64 = 28.0;
const BOTTOM: f64 = 30.0;
const MARKER_RADIUS: f64 = 7.0;
const LINE_HEIGHT: f64 = 22.0;
const LEGEND_COLUMNS: usize = 4;
/// The share of an axis that stays empty at each end.
const MARGIN: f64 = 0.12;
const MAX_TICKS: usize = 5;
/// A larger size would squash the others, so it is drawn at the top edge with its value beside it.
const MAX_SIZE_ON_AXIS: f64 = 2.5;

/// Each program's colour, from Okabe and Ito's palette for the colour-blind, and its outline.
const MARKERS: [(&str, &str); 8] = [
    ("#d55e00", "m-7 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0"),
    ("#0072b2", "m-5-5h10v10h-10z"),
    ("#009e73", "m0-7l6.5 12h-13z"),
    ("#56b4e9", "m0 7l6.5-12h-13z"),
    ("#000000", "m0-7l6 7l-6 7l-6-7z"),
    ("#cc79a7", "m-2-7h4v5h5v4h-5v5h-4v-5h-5v-4h5z"),
    ("#e69f00", "m-5-6.5l12 6.5l-12 6.5z"),
    ("#777777", "m5-6.5l-12 6.5l12 6.5z"),
];

#[derive(Clone, Copy)]
pub struct Point {
    pub seconds: f64,
    /// As a multiple of the first program's.
    pub size: f64,
}

pub struct Panel {
    pub title: String,
    /// By program.
    pub points: Vec<Option<Point>>,
}

/// The logarithms of the values at the two ends of an axis.
struct Axis {
    low: f64,
    high: f64,
}

impl Axis {
    /// Spans at least the factor `least_ratio`, so that a small difference looks small.
    fn around(values: impl Iterator<Item = f64> + Clone, least_ratio: f64) -> Self {
        let low = values.clone().fold(f64::MAX, f64::min).ln();
        let high = values.fold(f64::MIN, f64::max).ln();
        let half = (high - low).max(least_ratio.ln()) * (0.5 + MARGIN);
        Self { low: (low + high) / 2.0 - half, high: (low + high) / 2.0 + half }
    }

    /// From 0 at the low end to 1 at the high one.
    fn share(&self, value: f64) -> f64 {
        (value.ln() - self.low) / (self.high - self.low)
    }

    /// Round values on the axis: the finest series that does not crowd it.
    fn ticks(&self) -> Vec<f64> {
        let series: [&[u32]; 5] = [
            &[10, 12, 14, 16, 18, 20, 25, 30, 40, 50, 60, 70, 80, 90],
            &[10, 15, 20, 30, 50, 70],
            &[10, 20, 50],
            &[10, 30],
            &[10],
        ];
        let on_axis = |series: &[u32]| -> Vec<f64> {
            let values = (0..10).flat_map(|power| {
                series.iter().map(move |&digits| f64::from(digits) * 10f64.powi(power) / 1e5)
            });
            values.filter(|&value| (0.0..=1.0).contains(&self.share(value))).collect()
        };
        series.into_iter().map(on_axis).find(|ticks| ticks.len() <= MAX_TICKS).unwrap_or_default()
    }
}

pub fn draw(programs: &[&str], panels: &[Panel]) -> Result<String, fmt::Error> {
    let head = LINE_HEIGHT * (1.5 + programs.len().div_ceil(LEGEND_COLUMNS) as f64);
    let width = PANEL_WIDTH * COLUMNS as f64;
    let height = head + PANEL_HEIGHT * panels.len().div_ceil(COLUMNS) as f64;
    let mut svg = String::new();
    writeln!(
        svg,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="12">"#
    )?;
    writeln!(svg, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
    let caption =
        "Size, as a multiple of repair's, against the time to compress. Lower and further left is better.";
    text(&mut svg, (LEFT, LINE_HEIGHT), r#"font-size="14""#, caption)?;
    for (index, name) in programs.iter().enumerate() {
        let x = LEFT + (width - LEFT) / LEGEND_COLUMNS as f64 * (index % LEGEND_COLUMNS) as f64;
        let y = LINE_HEIGHT * (2 + index / LEGEND_COLUMNS) as f64;
        marker(&mut svg, (x + MARKER_RADIUS, y), index)?;
        text(&mut svg, (x + 20.0, y + 4.0), r#"font-size="13""#, name)?;
    }
    for (index, panel) in panels.iter().enumerate() {
        let x = PANEL_WIDTH * (index % COLUMNS) as f64;
        let y = head + PANEL_HEIGHT * (index / COLUMNS) as f64;
        writeln!(svg, r#"<g transform="translate({x} {y})">"#)?;
        draw_panel(&mut svg, panel)?;
        writeln!(svg, "</g>")?;
    }
    writeln!(svg, "</svg>")?;
    Ok(svg)
}

fn draw_panel(svg: &mut String, panel: &Panel) -> fmt::Result {
    let points = panel.points.iter().flatten();
    let time = Axis::around(points.clone().map(|point| point.seconds), 10.0);
    let size = Axis::around(points.map(|point| point.size).filter(|&size| size <= MAX_SIZE_ON_AXIS), 1.5);
    let right = PANEL_WIDTH - RIGHT;
    let bottom = PANEL_HEIGHT - BOTTOM;
    let x_of = |seconds| LEFT + (right - LEFT) * time.share(seconds);
    let y_of = |ratio| bottom - (bottom - TOP) * size.share(ratio);

    text(svg, (LEFT, TOP - 8.0), r#"font-size="13" font-weight="bold""#, &panel.title)?;
    for tick in time.ticks() {
        writeln!(svg, r##"<path d="M{:.1} {TOP}V{bottom}" stroke="#e4e4e4"/>"##, x_of(tick))?;
        text(svg, (x_of(tick), bottom + 16.0), r#"text-anchor="middle""#, &format!("{tick} s"))?;
    }
    for tick in size.ticks() {
        writeln!(svg, r##"<path d="M{LEFT} {:.1}H{right}" stroke="#e4e4e4"/>"##, y_of(tick))?;
        text(svg, (LEFT - 5.0, y_of(tick) + 4.0), r#"text-anchor="end""#, &format!("{tick}×"))?;
    }
    writeln!(svg, r##"<path d="M{LEFT} {TOP}V{bottom}H{right}" fill="none" stroke="#888"/>"##)?;
    for (program, point) in panel.points.iter().enumerate() {
        let Some(point) = point else { continue };
        let x = x_of(point.seconds);
        let y = y_of(point.size).max(TOP + MARKER_RADIUS);
        marker(svg, (x, y), program)?;
        if point.size > MAX_SIZE_ON_AXIS {
            // On the side that has more room.
            let (side, anchor) = if x > (LEFT + right) / 2.0 { (-1.0, "end") } else { (1.0, "start") };
            let place = (x + side * MARKER_RADIUS, y + 4.0);
            let label = format!("↑{:.1}×", point.size);
            text(svg, place, &format!(r#"text-anchor="{anchor}""#), &label)?;
        }
    }
    Ok(())
}

fn marker(svg: &mut String, (x, y): (f64, f64), program: usize) -> fmt::Result {
    let (colour, outline) = MARKERS[program % MARKERS.len()];
    writeln!(svg, r#"<path d="M{x:.1} {y:.1}{outline}" fill="{colour}" stroke="white"/>"#)
}

fn text(svg: &mut String, (x, y): (f64, f64), attributes: &str, words: &str) -> fmt::Result {
    let words = words.replace('&', "&amp;").replace('<', "&lt;");
    writeln!(svg, r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{words}</text>"#)
}
