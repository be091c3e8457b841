//! Tests of the PIN rules, including the states that SoftHSM never reports.

use cryptoki::context::Function;

use super::*;

const READY: PinFlags = PinFlags {
    required: true,
    set: true,
    count_low: false,
    final_try: false,
    locked: false,
    pin_pad: false,
    min_length: 6,
    max_length: 8,
};

/// Records what reaches `C_Login`. Each test uses its own label, since refusals are process-wide.
struct Card {
    identity: Identity,
    flags: PinFlags,
    answer: Option<RvError>,
    login: Login,
    received: Vec<Option<String>>,
}

impl Card {
    fn new(label: &str, flags: PinFlags) -> Self {
        let identity = Identity { label: label.into(), ..Identity::default() };
        Self { identity, flags, answer: None, login: Login::default(), received: Vec::new() }
    }

    fn log_in(&mut self, pin: Option<&str>, prompt: Option<&Prompt>) -> Result<(), String> {
        let pin = pin.map(SecretString::from);
        let send = |pin: Option<&SecretString>| {
            self.received.push(pin.map(|pin| pin.expose_secret().into()));
            self.answer.map_or(Ok(()), |value| Err(CallError::Pkcs11(value, Function::Login)))
        };
        let credentials = Credentials { pin: pin.as_ref(), prompt };
        self.login.attempt(&self.identity, self.flags, credentials, send).map_err(|error| error.to_string())
    }
}

#[test]
fn no_pin_is_asked_for_or_sent_on_the_final_try_or_when_locked_or_unset() {
    for (flags, cause) in [
        (PinFlags { final_try: true, count_low: true, ..READY }, "one more wrong PIN"),
        (PinFlags { final_try: true, pin_pad: true, ..READY }, "one more wrong PIN"),
        (PinFlags { locked: true, final_try: true, ..READY }, "PIN is locked"),
        (PinFlags { set: false, ..READY }, "no PIN yet"),
    ] {
        let mut card = Card::new("guarded", flags);
        assert!(card.log_in(Some("123456"), None).unwrap_err().contains(cause));
        assert!(card.log_in(None, Some(&|_| panic!("asked"))).unwrap_err().contains(cause));
        assert!(card.received.is_empty());
    }
    let mut card = Card::new("guarded", PinFlags { count_low: true, ..READY });
    card.log_in(Some("123456"), None).unwrap();
    assert_eq!(card.received, [Some("123456".into())]);
}

#[test]
fn a_pin_pad_and_a_token_without_login_need_no_pin() {
    let mut pad = Card::new("pad", PinFlags { pin_pad: true, ..READY });
    pad.log_in(None, Some(&|_| panic!("asked"))).unwrap();
    assert_eq!(pad.received, [None]);

    let mut open = Card::new("open", PinFlags { required: false, set: false, ..READY });
    open.log_in(None, Some(&|_| panic!("asked"))).unwrap();
    assert!(open.received.is_empty());
}

#[test]
fn a_pin_of_impossible_length_costs_no_try() {
    let mut card = Card::new("length", READY);
    for pin in ["", "12345", "123456789"] {
        assert!(card.log_in(Some(pin), None).unwrap_err().contains("not tried"));
    }
    assert!(card.received.is_empty());
    card.flags = PinFlags { min_length: 0, max_length: 0, ..READY };
    card.log_in(Some("123456789"), None).unwrap();
}

#[test]
fn a_pin_that_worked_survives_a_device_error_but_not_a_refusal() {
    let mut card = Card::new("changed", READY);
    card.log_in(Some("123456"), None).unwrap();
    for answer in [RvError::DeviceError, RvError::PinIncorrect] {
        card.answer = Some(answer);
        assert!(card.log_in(None, None).unwrap_err().contains("C_Login"));
    }
    assert!(card.log_in(None, None).unwrap_err().contains("not tried again"));
    assert_eq!(card.received.len(), 3);
}

#[test]
fn an_unexplained_failure_counts_against_a_new_pin_and_a_lost_session_does_not() {
    for (label, answer, tries) in [("vague", RvError::GeneralError, 1), ("lost", RvError::SessionClosed, 2)] {
        let mut card = Card::new(label, READY);
        card.answer = Some(answer);
        card.log_in(Some("123456"), None).unwrap_err();
        card.log_in(Some("123456"), None).unwrap_err();
        assert_eq!(card.received.len(), tries);
    }
}

#[test]
fn a_refusal_binds_only_the_token_that_gave_it() {
    let mut card = Card::new("refusing", READY);
    card.answer = Some(RvError::PinIncorrect);
    card.log_in(Some("123456"), None).unwrap_err();
    Card::new("refusing", READY).log_in(Some("123456"), None).unwrap_err();
    Card::new("accepting", READY).log_in(Some("123456"), None).unwrap();
}
