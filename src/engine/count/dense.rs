//! Counting in a table with a cell for every possible bigram (the paper's first heuristic).

use super::top::Top;
use super::{Request, Workers};
use crate::engine::Error;
use crate::engine::crew::cut_between_pairs;
use crate::engine::rank::{Bigram, Rank};
use crate::engine::workspace::Space;
use crate::text::{Symbol, mask};

/// Each thread has its own table, so the cells in use must stay few enough for its cache.
const MAX_CELLS: usize = 1 << 20;

pub fn fits(request: &Request, space: &Space) -> bool {
    let worth_clearing = (request.text.len() / request.crew.workers).max(1 << 16);
    let most = space.share::<u32>(request.crew.workers).min(MAX_CELLS).min(worth_clearing);
    request.symbols.pow(2) <= most && request.most_count() <= u64::from(u32::MAX)
}

/// Returns how many distinct bigrams there are.
pub fn count(request: &Request, workers: Workers, mut space: Space, top: &mut Top) -> Result<usize, Error> {
    let Request { crew, text, symbols: side, .. } = *request;
    let mut tables: Vec<&mut [u32]> = (0..crew.workers).map(|_| space.take(side * side)).collect();
    tables.iter_mut().for_each(|table| table.fill(0));
    let (tables, _) = crew.read(
        text,
        workers,
        tables,
        cut_between_pairs,
        #[inline(always)]
        |table, lane, chunk| {
            let table = &mut **table;
            let symbols = crew.cpu.unpack(&chunk.with_next_symbol(), lane.symbols);
            let runs = crew.cpu.runs(symbols, lane.mask);
            let mut overlaps = mask::Overlaps::default();
            for (index, &runs) in runs.iter().enumerate() {
                let block = &symbols.padded[index * 64..][..65];
                let cell = |at: usize| block[at].wrapping_mul(side as u32).wrapping_add(block[at + 1]);
                let cells: [u32; 64] = std::array::from_fn(cell);
                let gaps = (symbols.len - 1 - index * 64).min(64);
                let overlapping = overlaps.next(runs);
                if runs == !0 {
                    table[cells[0] as usize] += 32;
                    continue;
                }
                for (at, &cell) in cells[..gaps].iter().enumerate() {
                    table[cell as usize] += (!overlapping >> at & 1) as u32;
                }
            }
        },
    )?;
    let mut distinct = 0;
    for cell in 0..side * side {
        let count: u64 = tables.iter().map(|table| u64::from(table[cell])).sum();
        if count > 0 {
            distinct += 1;
            top.offer(Rank::new(count, Bigram::new((cell / side) as Symbol, (cell % side) as Symbol)));
        }
    }
    Ok(distinct)
}
