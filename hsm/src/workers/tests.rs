//! Tests of deadlines and bounds, with a lock standing in for a device that hangs.

use std::sync::RwLock;

use super::*;

const SHORT: Duration = Duration::from_millis(100);
const LONG: Duration = Duration::from_secs(600);

fn ask(workers: &Workers, device: &Arc<RwLock<()>>, timeout: Duration) -> Result<(), String> {
    let device = Arc::clone(device);
    let work = move || {
        drop(device.read());
        Ok(())
    };
    workers.call(timeout, work).map_err(|error| error.to_string())
}

fn await_state(workers: &Workers, condition: impl Fn(&State) -> bool) {
    let start = Instant::now();
    while !condition(&lock(&workers.0.state)) {
        assert!(start.elapsed() < Duration::from_secs(60));
        thread::sleep(Duration::from_millis(1));
    }
}

fn move_trial(workers: &Workers, to: Instant) {
    if let Some(hung) = &mut lock(&workers.0.state).hung {
        hung.next_trial = to;
    }
}

#[test]
fn stuck_threads_are_bounded_and_their_return_ends_the_refusals() {
    let (workers, device) = (Workers::new(2), Arc::new(RwLock::new(())));
    let hang = device.write().unwrap();
    while lock(&workers.0.state).running.len() < 2 + SPARE_THREADS {
        ask(&workers, &device, SHORT).unwrap_err();
        move_trial(&workers, Instant::now());
    }
    ask(&workers, &device, SHORT).unwrap_err();
    assert_eq!(lock(&workers.0.state).threads.len(), 2 + SPARE_THREADS);
    drop(hang);
    await_state(&workers, |state| state.running.is_empty());
    ask(&workers, &device, LONG).unwrap();
}

#[test]
fn a_hung_token_gets_no_call_until_a_trial_finds_it_working() {
    let (workers, device) = (Workers::new(1), Arc::new(RwLock::new(())));
    let _for_good = device.write().unwrap();
    while lock(&workers.0.state).hung.is_none() {
        ask(&workers, &device, SHORT).unwrap_err();
    }
    move_trial(&workers, Instant::now() + LONG);
    assert!(ask(&workers, &Arc::default(), LONG).unwrap_err().contains("earlier calls"));
    move_trial(&workers, Instant::now());
    ask(&workers, &Arc::default(), LONG).unwrap();
    assert!(lock(&workers.0.state).hung.is_none());
}

#[test]
fn a_long_queue_is_kept_while_calls_return_and_cut_when_they_stall() {
    let (workers, device) = (Workers::new(1), Arc::new(RwLock::new(())));
    for (stall, served) in [(LONG, 30), (Duration::ZERO, 1 + PATIENT_CALLERS)] {
        let hang = device.write().unwrap();
        thread::scope(|scope| {
            let callers: Vec<_> = (0..30).map(|_| scope.spawn(|| ask(&workers, &device, LONG))).collect();
            await_state(&workers, |state| state.queue.len() == 29 && state.running.len() == 1);
            lock(&workers.0.state).shed_if_stalled(stall);
            drop(hang);
            assert_eq!(callers.into_iter().filter_map(|caller| caller.join().unwrap().ok()).count(), served);
        });
    }
}
