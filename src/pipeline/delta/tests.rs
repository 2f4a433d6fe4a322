//! Any series of adds beside the bytes that it stands for, with tiny anchors and keys that collide.

use std::io::{self, Read};
use std::sync::Arc;

use fastrand::Rng;

use crate::delta::Sampling;
use crate::engine::Recipe;
use crate::environment::Environment;
use crate::filter::Filter;
use crate::filter::testing::collection;
use crate::format::{Header, Layout, Reader};
use crate::pipeline::{self, Delta, Figures, Job, Resumption, Sink, Stream};

impl Sink for Vec<u8> {
    fn finish_frame(&mut self, _: &Header, _: Option<Figures>) -> io::Result<()> {
        Ok(())
    }
}

fn reader_of(file: &[u8]) -> Reader {
    Reader::new(Arc::new(file.to_vec()), Environment::for_test(256 << 20, 2))
}

fn any_job(random: &mut Rng, is_delta: bool) -> Job<'static> {
    let sampling = Sampling {
        window: 4 << random.u32(..4),
        rarity_bits: random.u32(1..4),
        key_mask: [3, 0xFF, u32::MAX][random.usize(..3)],
    };
    Job {
        recipe: Recipe::default(),
        filter: [None, Some(Filter::Auto), Some(Filter::Fasta)][random.usize(..3)],
        layout: [Layout::Compact, Layout::Seekable, Layout::Compact, Layout::Mixing][random.usize(..4)],
        is_default_layout: false,
        block_bytes: (random.u8(..4) == 0).then(|| random.u64(1500..5000)),
        delta: is_delta.then(|| Delta { sampling, ..Delta::default() }),
        environment: Environment::for_test(256 << 20, random.usize(1..3)),
        start: Default::default(),
        continues: false,
        verifies: random.bool(),
        on_fallback: &|_| panic!("everything fits"),
    }
}

/// Records, a part of what is there, noise or nothing. Zeros may end it, as they end a tar.
fn any_addition(random: &mut Rng, records: &[u8], original: &[u8]) -> Vec<u8> {
    let mut part_of = |bytes: &[u8]| {
        let start = random.usize(..=bytes.len());
        bytes[start..bytes.len().min(start + random.usize(..6000))].to_vec()
    };
    let choices = [records.to_vec(), part_of(records), part_of(original), part_of(original), Vec::new()];
    let mut addition = choices[random.usize(..choices.len())].clone();
    for _ in 0..random.usize(..4) {
        addition.insert(random.usize(..=addition.len()), random.u8(..));
    }
    addition.extend((0..[0, 0, 300][random.usize(..3)]).map(|_| random.u8(..)));
    addition.resize(addition.len() + [0, 1, 100][random.usize(..3)], 0);
    addition
}

/// The file whose original is that of `file` up to `unchanged_bytes`, and then `addition`.
fn add(file: &[u8], unchanged_bytes: u64, addition: &[u8], job: Job) -> Vec<u8> {
    let reader = &mut reader_of(file);
    reader.expect_writer();
    // It joins some of the frames, as a look at an archive's members may.
    reader.copy(0..unchanged_bytes / 2 + addition.len() as u64, &mut io::sink()).unwrap();
    let (resumption, earlier) = Resumption::at(reader, unchanged_bytes, true).unwrap();
    let mut grown = Vec::new();
    resumption.copy_frames(reader, &mut grown).unwrap();
    let earlier = earlier.take(unchanged_bytes - resumption.offset);
    pipeline::compress(&resumption.continued(job), &mut Stream(earlier.chain(addition)), &mut grown).unwrap();
    grown
}

fn assert_holds(file: &[u8], original: &[u8], random: &mut Rng) {
    let mut reader = reader_of(file);
    for _ in 0..6 {
        let start = random.usize(..=original.len());
        let end = original.len().min(start + random.usize(..200));
        let mut part = Vec::new();
        reader.part(start as u64..end as u64).read_to_end(&mut part).unwrap();
        assert!(part == original[start..end]);
    }
    let mut whole = Vec::new();
    reader.copy(0..u64::MAX, &mut whole).unwrap();
    assert!(whole == original);

    // What the searches work on.
    for span in reader.file.spans().map(Result::unwrap) {
        let (contents, budget) = reader.load(&span).unwrap().unwrap();
        let mut expander = contents.expander(&budget, 0).unwrap().0;
        let mut restored = Vec::new();
        expander
            .write_all(&mut crate::filter::Restorer::new(contents.events()).writing_to(&mut restored))
            .unwrap();
        assert!(restored == original[span.range.start as usize..span.range.end as usize]);
    }
}

#[test]
fn any_series_of_adds_gives_its_bytes() {
    crate::parallel::want_threads(2);
    let mut copy_bytes = 0;
    let mut hidden_bytes = 0;
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let records = collection(random, 700, 4);
        let mut original = any_addition(random, &records, &records);
        let mut file = Vec::new();
        let is_delta = random.bool();
        pipeline::compress(&any_job(random, is_delta), &mut Stream(&original[..]), &mut file).unwrap();
        for _ in 0..4 {
            let zeros = original.iter().rev().take_while(|&&byte| byte == 0).count();
            let dropped = if random.u8(..6) == 0 { random.usize(..=original.len()) } else { zeros };
            original.truncate(original.len() - dropped);
            let addition = any_addition(random, &records, &original);
            file = add(&file, original.len() as u64, &addition, any_job(random, true));
            original.extend(addition);
            assert_holds(&file, &original, random);
        }
        for frame in reader_of(&file).frames().map(Result::unwrap) {
            copy_bytes += frame.header.copy_bytes();
            hidden_bytes += frame.header.hidden_bytes();
        }
        for layout in [Layout::Seekable, Layout::Compact] {
            let mut converted = Vec::new();
            pipeline::repack(&mut reader_of(&file), layout, &mut converted, &|_| ()).unwrap();
            assert_holds(&converted, &original, random);
        }
    }
    assert!(copy_bytes > 1000 && hidden_bytes > 1000, "{copy_bytes} {hidden_bytes}");
}
