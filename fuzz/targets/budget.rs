//! Holds each input to a budget of time and memory that is linear in its size.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// For the work that any input may cause, such as a few signatures.
const BASE_TIME: Duration = Duration::from_millis(40);
const BASE_MEMORY: u64 = 2 << 20;
/// The tree of a document of empty elements alone takes 18.
const MEMORY_PER_BYTE: u64 = 160;

/// Panics if `work` takes more. The time is that of instrumented code, so each target states its own.
pub fn within(input: &[u8], nanoseconds_per_byte: u64, work: impl Fn()) {
    let size = input.len() as u64;
    let (time, memory) =
        (BASE_TIME + Duration::from_nanos(size * nanoseconds_per_byte), BASE_MEMORY + size * MEMORY_PER_BYTE);
    let mut times = Vec::new();
    // A busy machine, or what is set up on first use, can make one run slow.
    for _ in 0..3 {
        let start = processor_time();
        let peak = allocation_counter::measure(&work).bytes_max;
        let spent = processor_time() - start;
        assert!(peak <= memory, "{size} bytes took {peak} bytes of memory, and may take {memory}");
        if spent <= time {
            return;
        }
        times.push(spent);
    }
    panic!("{size} bytes took {times:?}, and may take {time:?}");
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().expect("a time that is not negative")
}

// Coverage does not reward a thousandth repetition, so some mutations repeat a piece that often at once.
libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    if seed.is_multiple_of(64) && (1..max_size).contains(&size) {
        repeat(&mut data[..max_size], size, seed as usize / 64)
    } else {
        libfuzzer_sys::fuzzer_mutate(data, size, max_size)
    }
});

/// Fills half of the free space with copies of one byte, or of one to four tags. Returns the new size.
fn repeat(data: &mut [u8], size: usize, choice: usize) -> usize {
    let (at, tags) = (choice / 5 % size, choice % 5);
    let mut starts = (at..size).filter(|&index| data[index] == b'<');
    let bounds = starts.next().zip(tags.checked_sub(1).and_then(|further| starts.nth(further)));
    let (start, end) = bounds.unwrap_or((at, at + 1));
    let copies = data[start..end].repeat((data.len() - size) / 2 / (end - start));
    data.copy_within(end..size, end + copies.len());
    data[end..end + copies.len()].copy_from_slice(&copies);
    size + copies.len()
}
