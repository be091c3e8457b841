//! What the pages say, in German and English.

use crate::web::http::{Language, Problem};

/// Why a form is shown again.
#[derive(Clone, Copy)]
pub(in crate::web) enum Notice {
    WrongPassword,
    WrongCode,
    CertificateRefused,
    TooWeak,
    TooSlow,
}

/// What a sign-out has come to.
#[derive(Clone, Copy)]
pub(in crate::web) enum SignOutResult {
    Complete,
    /// Services that cannot confirm have been asked.
    Unconfirmed,
    Partial,
    /// There was no session to end, so nobody has been told.
    NoSession,
    StillSignedIn,
    /// It has failed, and this browser shows no session.
    Interrupted,
}

#[derive(Clone, Copy)]
pub(super) struct Message {
    pub title: &'static str,
    pub advice: &'static str,
}

const fn message(title: &'static str, advice: &'static str) -> Message {
    Message { title, advice }
}

pub(super) struct Texts {
    pub tag: &'static str,
    pub other_tag: &'static str,
    pub other_language: &'static str,
    pub sign_in: &'static str,
    pub for_service: &'static str,
    pub user_name: &'static str,
    pub password: &'static str,
    pub certificate_of: &'static str,
    pub with_certificate: &'static str,
    pub with_password: &'static str,
    pub or: &'static str,
    pub continue_with: &'static str,
    pub cancel: &'static str,
    pub back: &'static str,
    pub code: &'static str,
    pub code_label: &'static str,
    pub consent: &'static str,
    pub consent_text: &'static str,
    pub consent_nothing: &'static str,
    pub known_as: &'static str,
    pub known_for_now: &'static str,
    pub known_for_good: &'static str,
    pub optional: &'static str,
    pub accept: &'static str,
    pub decline: &'static str,
    pub onward: &'static str,
    pub onward_text: &'static str,
    pub go_on: &'static str,
    pub sign_out: &'static str,
    pub signed_in_as: &'static str,
    pub sign_out_text: &'static str,
    pub for_support: &'static str,
    pub reference: &'static str,
    wrong_password: &'static str,
    wrong_code: &'static str,
    certificate_refused: &'static str,
    too_weak: &'static str,
    too_slow: &'static str,
    signed_out: Message,
    signed_out_here: Message,
    partly_signed_out: Message,
    no_session: Message,
    still_signed_in: Message,
    interrupted: Message,
    bad_request: Message,
    unknown_service: Message,
    expired: Message,
    denied: Message,
    not_found: Message,
    unavailable: Message,
}

const GERMAN: Texts = Texts {
    tag: "de",
    other_tag: "en",
    other_language: "English",
    sign_in: "Anmelden",
    for_service: "Für",
    user_name: "Benutzername",
    password: "Passwort",
    certificate_of: "Ihr Zertifikat gehört zum Konto",
    with_certificate: "Mit Zertifikat anmelden",
    with_password: "Stattdessen mit Passwort",
    or: "oder",
    continue_with: "Weiter mit",
    cancel: "Abbrechen",
    back: "Zurück zum Dienst",
    code: "Code eingeben",
    code_label: "Sechsstelliger Code aus Ihrer Authenticator-App",
    consent: "Daten weitergeben?",
    consent_text: "Der Dienst erhält diese Angaben:",
    consent_nothing: "Sonst erfährt er nur, dass Sie sich angemeldet haben.",
    known_as: "Der Dienst erfährt Ihren Namen:",
    known_for_now: "Der Dienst erhält eine Kennung, die nur für diese Anmeldung gilt.",
    known_for_good: "Der Dienst erhält eine Kennung, an der er Sie wiedererkennt.",
    optional: "freiwillig",
    accept: "Zustimmen und weiter",
    decline: "Ablehnen",
    onward: "Einen Moment",
    onward_text: "Sie werden weitergeleitet. Falls nichts geschieht, wählen Sie „Weiter“.",
    go_on: "Weiter",
    sign_out: "Abmelden",
    signed_in_as: "Angemeldet als",
    sign_out_text: "Sie werden hier und bei den Diensten abgemeldet, die Sie mit dieser Anmeldung genutzt haben.",
    signed_out: message(
        "Sie sind abgemeldet",
        "Schließen Sie den Browser, wenn auch andere dieses Gerät nutzen.",
    ),
    signed_out_here: message(
        "Sie sind hier abgemeldet",
        "Ihre Dienste wurden gebeten, Sie ebenfalls abzumelden. Nicht alle können das bestätigen. Schließen Sie deshalb den Browser.",
    ),
    partly_signed_out: message(
        "Sie sind nur teilweise abgemeldet",
        "Nicht alle Dienste haben die Abmeldung bestätigt. Melden Sie sich dort selbst ab und schließen Sie den Browser.",
    ),
    no_session: message(
        "Sie sind hier nicht angemeldet",
        "Es wurde kein Dienst benachrichtigt. Melden Sie sich bei Ihren Diensten selbst ab und schließen Sie den Browser.",
    ),
    still_signed_in: message(
        "Sie sind noch angemeldet",
        "Die Abmeldung hat Ihre Sitzung nicht beendet. Wählen Sie „Abmelden“, bevor andere dieses Gerät nutzen.",
    ),
    interrupted: message(
        "Die Abmeldung wurde nicht abgeschlossen",
        "Bei Ihren Diensten sind Sie vielleicht noch angemeldet. Melden Sie sich dort selbst ab und schließen Sie den Browser.",
    ),
    for_support: "Für den Support",
    reference: "Vorgang:",
    wrong_password: "Benutzername oder Passwort stimmt nicht. Nach mehreren Fehlversuchen müssen Sie einige Minuten warten.",
    wrong_code: "Der Code stimmt nicht oder wurde schon benutzt. Warten Sie auf den nächsten.",
    certificate_refused: "Mit diesem Zertifikat ist keine Anmeldung möglich.",
    too_weak: "Dieser Dienst verlangt eine andere oder stärkere Anmeldung.",
    too_slow: "Die Zeit für den Code ist abgelaufen. Geben Sie Ihr Passwort noch einmal ein.",
    bad_request: message(
        "Die Anfrage ist fehlerhaft",
        "Gehen Sie zurück zum Dienst und versuchen Sie es noch einmal. Hilft das nicht, wenden Sie sich an dessen Betreiber.",
    ),
    unknown_service: message(
        "Dieser Dienst ist hier nicht bekannt",
        "Zu Ihrem Schutz werden Sie nicht weitergeleitet. Wenden Sie sich an den Betreiber des Dienstes.",
    ),
    expired: message(
        "Der Vorgang ist abgelaufen",
        "Gehen Sie zurück zum Dienst und beginnen Sie neu. Ihr Browser muss Cookies dieser Seite annehmen.",
    ),
    denied: message(
        "Sie wurden nicht angemeldet",
        "Der Dienst hat keine Angaben über Sie erhalten. Wenn Sie Zugang haben sollten, wenden Sie sich an seinen Betreiber.",
    ),
    not_found: message(
        "Diese Seite gibt es nicht",
        "Beginnen Sie die Anmeldung bei dem Dienst, den Sie nutzen möchten.",
    ),
    unavailable: message("Vorübergehend nicht verfügbar", "Versuchen Sie es in einigen Minuten noch einmal."),
};

const ENGLISH: Texts = Texts {
    tag: "en",
    other_tag: "de",
    other_language: "Deutsch",
    sign_in: "Sign in",
    for_service: "For",
    user_name: "User name",
    password: "Password",
    certificate_of: "Your certificate belongs to the account",
    with_certificate: "Sign in with the certificate",
    with_password: "Use a password instead",
    or: "or",
    continue_with: "Continue with",
    cancel: "Cancel",
    back: "Back to the service",
    code: "Enter your code",
    code_label: "Six-digit code from your authenticator app",
    consent: "Share your details?",
    consent_text: "The service will get these details:",
    consent_nothing: "Otherwise it will learn only that you have signed in.",
    known_as: "The service will learn your name:",
    known_for_now: "The service will get an identifier for this sign-in only.",
    known_for_good: "The service will get an identifier by which it recognises you again.",
    optional: "optional",
    accept: "Agree and continue",
    decline: "Decline",
    onward: "One moment",
    onward_text: "You are being redirected. If nothing happens, choose “Continue”.",
    go_on: "Continue",
    sign_out: "Sign out",
    signed_in_as: "Signed in as",
    sign_out_text: "You will be signed out here, and at the services that you have used with this sign-in.",
    signed_out: message("You are signed out", "Close the browser if other people use this device."),
    signed_out_here: message(
        "You are signed out here",
        "Your services have been asked to sign you out too. Not all of them can confirm that, so close the browser.",
    ),
    partly_signed_out: message(
        "You are only partly signed out",
        "Not every service has confirmed the sign-out. Sign out there yourself, and close the browser.",
    ),
    no_session: message(
        "You are not signed in here",
        "No service has been told. Sign out at your services yourself, and close the browser.",
    ),
    still_signed_in: message(
        "You are still signed in",
        "The sign-out has not ended your session. Choose “Sign out” before other people use this device.",
    ),
    interrupted: message(
        "The sign-out was not completed",
        "You may still be signed in at your services. Sign out there yourself, and close the browser.",
    ),
    for_support: "For support",
    reference: "Reference:",
    wrong_password: "The user name or password is wrong. After several failed attempts you must wait a few minutes.",
    wrong_code: "The code is wrong or has been used. Wait for the next one.",
    certificate_refused: "You cannot sign in with this certificate.",
    too_weak: "This service needs another or a stronger way of signing in.",
    too_slow: "The time for the code has run out. Enter your password again.",
    bad_request: message(
        "The request is not valid",
        "Go back to the service and try again. If that does not help, contact its operator.",
    ),
    unknown_service: message(
        "This service is not known here",
        "For your safety, you have not been redirected. Contact the operator of the service.",
    ),
    expired: message(
        "This page has expired",
        "Go back to the service and start again. Your browser must accept this site’s cookies.",
    ),
    denied: message(
        "You have not been signed in",
        "The service has been told nothing about you. If you should have access, contact its operator.",
    ),
    not_found: message("There is no such page", "Start signing in at the service that you want to use."),
    unavailable: message("Temporarily unavailable", "Try again in a few minutes."),
};

impl Language {
    pub(super) fn texts(self) -> &'static Texts {
        match self {
            Self::German => &GERMAN,
            Self::English => &ENGLISH,
        }
    }
}

impl Texts {
    pub fn notice(&self, notice: Notice) -> &'static str {
        match notice {
            Notice::WrongPassword => self.wrong_password,
            Notice::WrongCode => self.wrong_code,
            Notice::CertificateRefused => self.certificate_refused,
            Notice::TooWeak => self.too_weak,
            Notice::TooSlow => self.too_slow,
        }
    }

    pub fn sign_out_result(&self, result: SignOutResult) -> Message {
        match result {
            SignOutResult::Complete => self.signed_out,
            SignOutResult::Unconfirmed => self.signed_out_here,
            SignOutResult::Partial => self.partly_signed_out,
            SignOutResult::NoSession => self.no_session,
            SignOutResult::StillSignedIn => self.still_signed_in,
            SignOutResult::Interrupted => self.interrupted,
        }
    }

    pub fn problem(&self, problem: Problem) -> Message {
        match problem {
            Problem::BadRequest | Problem::TooLarge | Problem::Method => self.bad_request,
            Problem::UnknownService => self.unknown_service,
            Problem::Expired => self.expired,
            Problem::Denied | Problem::NeedsClientPassword => self.denied,
            Problem::NotFound => self.not_found,
            Problem::Unavailable => self.unavailable,
        }
    }
}
