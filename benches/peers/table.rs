//! Markdown tables with a row for each file, and `repair` in the first column.

use std::path::Path;

use crate::name_of;

const MIB: f64 = (1 << 20) as f64;

#[derive(Clone, Copy)]
pub enum Unit {
    Bytes,
    Tokens,
    Cores,
    /// Given in bytes.
    Mebibytes,
    Seconds,
    /// Given in seconds.
    Milliseconds,
}

impl Unit {
    fn name(self) -> &'static str {
        match self {
            Self::Bytes => "bytes",
            Self::Tokens => "tokens",
            Self::Cores => "CPU time / wall time",
            Self::Mebibytes => "MiB",
            Self::Seconds => "seconds",
            Self::Milliseconds => "ms",
        }
    }

    fn show(self, value: f64) -> String {
        match self {
            Self::Bytes | Self::Tokens => with_commas(value as u64),
            Self::Mebibytes => rounded(value / MIB),
            Self::Seconds | Self::Cores => rounded(value),
            Self::Milliseconds => rounded(value * 1000.0),
        }
    }
}

pub struct Table {
    title: String,
    unit: Unit,
    columns: Vec<String>,
    rows: Vec<(String, Vec<Option<f64>>)>,
}

impl Table {
    pub fn new(title: &str, unit: Unit, columns: &[&str]) -> Self {
        Self {
            title: title.into(),
            unit,
            columns: columns.iter().map(|&name| name.into()).collect(),
            rows: Vec::new(),
        }
    }

    /// `None` is a program that was not measured on this file, and so is a cell that is left out at the end.
    pub fn push(&mut self, file: &Path, cells: impl IntoIterator<Item = Option<f64>>) {
        let cells = cells.into_iter().chain(std::iter::repeat(None)).take(self.columns.len());
        self.rows.push((name_of(file), cells.collect()));
    }

    /// Columns with no figure are left out.
    pub fn print(&self) {
        let has_figure = |&column: &usize| self.rows.iter().any(|(_, cells)| cells[column].is_some());
        let columns: Vec<usize> = (0..self.columns.len()).filter(has_figure).collect();
        if columns.is_empty() {
            return;
        }
        let line = |first: &str, cell: &dyn Fn(usize) -> String| {
            let cells: String =
                columns.iter().map(|&column| format!(" {} |", cell(column).replace('|', "\\|"))).collect();
            println!("| {first} |{cells}");
        };
        println!("\n{}\n", self.title);
        line(self.unit.name(), &|column| self.columns[column].clone());
        line("---", &|_| "---:".into());
        for (file, cells) in &self.rows {
            line(file, &|column| cells[column].map_or(String::new(), |value| self.unit.show(value)));
        }
        line(&format!("× {}", self.columns[0]), &|column| {
            self.mean_ratio(column).map_or(String::new(), rounded)
        });
    }

    /// The geometric mean of a column over the first, on the files that have both.
    fn mean_ratio(&self, column: usize) -> Option<f64> {
        let logs: Vec<f64> =
            self.rows.iter().filter_map(|(_, cells)| Some((cells[column]? / cells[0]?).ln())).collect();
        (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
    }
}

pub fn mebibytes(bytes: u64) -> String {
    format!("{} MiB", Unit::Mebibytes.show(bytes as f64))
}

/// About three digits, which is all that the noise leaves.
fn rounded(value: f64) -> String {
    match value {
        100.0.. => with_commas(value.round() as u64),
        10.0.. => format!("{value:.1}"),
        0.1.. => format!("{value:.2}"),
        _ => format!("{value:.3}"),
    }
}

fn with_commas(number: u64) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", with_commas(number / 1000), number % 1000)
    }
}
