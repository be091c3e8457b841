//! Gives each test a process and SoftHSM tokens of its own.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, thread};

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::object::{Attribute, CertificateType, ObjectClass};
use cryptoki::session::{Session, UserType};
use cryptoki::slot::Slot;
use openssl::asn1::Asn1Time;
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::ecdsa::EcdsaSig;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Padding;
use openssl::sha::sha256;
use openssl::sign::{RsaPssSaltlen, Verifier};
use openssl::x509::{X509, X509Name};
use sts_core::keys::{KeyError, PrivateKey, SignatureAlgorithm};
use sts_hsm::{Options, TokenKey};

pub const PIN: &str = "135790";
pub const WRONG_PIN: &str = "999999";
const CHILD_DIRECTORY: &str = "STS_HSM_TEST_DIRECTORY";

/// Runs the calling test again in a child process, since SoftHSM is configured by the environment.
pub fn isolated(test: impl FnOnce(&Path)) {
    in_child_process(test, |directory| {
        let (config, tokens) = (directory.join("softhsm2.conf"), directory.join("tokens"));
        fs::create_dir(&tokens).unwrap();
        fs::write(&config, format!("directories.tokendir = {}\n", tokens.display())).unwrap();
        let mut command = Command::new(env::current_exe().unwrap());
        command.env("SOFTHSM2_CONF", config).env("CARD_PIN", PIN);
        command
    });
}

/// `prepare` gets the test's directory and gives the command that starts this program.
pub fn in_child_process(test: impl FnOnce(&Path), prepare: impl FnOnce(&Path) -> Command) {
    if let Some(directory) = env::var_os(CHILD_DIRECTORY).map(PathBuf::from) {
        test(&directory);
        return fs::write(directory.join("passed"), "").unwrap();
    }
    let directory = tempfile::tempdir().unwrap();
    let output = prepare(directory.path())
        .args(["--exact", thread::current().name().unwrap(), "--nocapture"])
        .env(CHILD_DIRECTORY, directory.path())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}\n{}", output.status, String::from_utf8_lossy(&output.stderr));
    assert!(directory.path().join("passed").exists(), "the child process did not run the test");
}

pub fn module() -> &'static Path {
    [
        "/usr/lib/softhsm/libsofthsm2.so",
        "/usr/lib64/pkcs11/libsofthsm2.so",
        "/usr/local/lib/softhsm/libsofthsm2.so",
    ]
    .into_iter()
    .map(Path::new)
    .find(|path| path.exists())
    .expect("SoftHSM is missing: apt-get install softhsm2")
}

fn softhsm2_util(arguments: &[&str]) {
    let output = Command::new("softhsm2-util").args(arguments).args(["--pin", PIN]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

pub fn new_token(label: &str) {
    softhsm2_util(&["--init-token", "--free", "--label", label, "--so-pin", "87654321"]);
}

pub fn import(token: &str, label: &str, id: &str, key: &PKey<Private>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, key.private_key_to_pem_pkcs8().unwrap()).unwrap();
    softhsm2_util(&[
        "--import",
        file.path().to_str().unwrap(),
        "--token",
        token,
        "--label",
        label,
        "--id",
        id,
    ]);
}

pub fn ec_key(curve: Nid) -> PKey<Private> {
    EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap().try_into().unwrap()
}

/// Adds a brainpool key to a token.
pub fn new_key(token: &str, label: &str, id: &str) -> PKey<Private> {
    let key = ec_key(Nid::BRAINPOOL_P256R1);
    import(token, label, id, &key);
    key
}

/// Makes a token with one brainpool key, labelled `osig`.
pub fn new_card(label: &str) -> PKey<Private> {
    new_token(label);
    new_key(label, "osig", "01")
}

pub fn open_with(selectors: &str, query: &str, options: Options) -> Result<TokenKey, String> {
    let uri = format!("pkcs11:{selectors}?module-path={}&{query}", module().display());
    TokenKey::open(&uri.parse().unwrap(), options).map_err(|error| error.to_string())
}

pub fn open(selectors: &str, pin: &str) -> Result<TokenKey, String> {
    open_with(selectors, &format!("pin-value={pin}"), Options::new())
}

/// Signs, and panics unless OpenSSL accepts the signature.
pub fn sign_with(
    key: &TokenKey,
    algorithm: SignatureAlgorithm,
    owner: &PKey<Private>,
) -> Result<(), KeyError> {
    let mut message = [0; 16];
    openssl::rand::rand_bytes(&mut message).unwrap();
    let mut signature = key.sign(algorithm, &sha256(&message))?;
    let mut verifier = Verifier::new(MessageDigest::sha256(), owner).unwrap();
    match algorithm {
        SignatureAlgorithm::RsaPssSha256 => {
            verifier.set_rsa_padding(Padding::PKCS1_PSS).unwrap();
            verifier.set_rsa_mgf1_md(MessageDigest::sha256()).unwrap();
            verifier.set_rsa_pss_saltlen(RsaPssSaltlen::custom(32)).unwrap();
        }
        SignatureAlgorithm::EcdsaSha256 => {
            assert_eq!(signature.len(), 2 * owner.bits().div_ceil(8) as usize);
            let (r, s) = signature.split_at(signature.len() / 2);
            let [r, s] = [r, s].map(|half| BigNum::from_slice(half).unwrap());
            signature = EcdsaSig::from_private_components(r, s).unwrap().to_der().unwrap();
        }
        _ => {}
    }
    assert!(verifier.verify_oneshot(&signature, &message).unwrap());
    Ok(())
}

pub fn sign(key: &TokenKey, owner: &PKey<Private>) -> Result<(), KeyError> {
    sign_with(key, SignatureAlgorithm::EcdsaSha256, owner)
}

/// The module as other code in the process sees it, to observe and disturb the crate's use of it.
pub fn bystander() -> Pkcs11 {
    Pkcs11::new(module()).unwrap()
}

pub fn initialise(api: &Pkcs11) -> cryptoki::error::Result<()> {
    api.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))
}

pub fn slot(api: &Pkcs11, token: &str) -> Slot {
    let slots = api.get_slots_with_token().unwrap();
    slots.into_iter().find(|slot| api.get_token_info(*slot).unwrap().label() == token).unwrap()
}

/// SoftHSM reports no session count, but numbers sessions and objects from one counter.
pub fn next_handle(api: &Pkcs11) -> u64 {
    api.open_ro_session(slot(api, "card")).unwrap().handle()
}

/// Works on a token as its user, while no key is open. The login clears the wrong-PIN flag.
pub fn administer(token: &str, work: impl FnOnce(&Session)) {
    let api = bystander();
    initialise(&api).unwrap();
    let session = api.open_rw_session(slot(&api, token)).unwrap();
    session.login(UserType::User, Some(&PIN.into())).unwrap();
    work(&session);
    drop(session);
    api.finalize().unwrap();
}

pub fn self_signed(key: &PKey<Private>) -> X509 {
    let mut builder = X509::builder().unwrap();
    let mut name = X509Name::builder().unwrap();
    name.append_entry_by_text("CN", "test").unwrap();
    let name = name.build();
    builder.set_subject_name(&name).unwrap();
    builder.set_issuer_name(&name).unwrap();
    builder.set_pubkey(key).unwrap();
    builder.set_not_before(&Asn1Time::days_from_now(0).unwrap()).unwrap();
    builder.set_not_after(&Asn1Time::days_from_now(1).unwrap()).unwrap();
    builder.sign(key, MessageDigest::sha256()).unwrap();
    builder.build()
}

/// Stores a new certificate on a token and returns it.
pub fn new_certificate(token: &str, label: &str, id: &[u8], key: &PKey<Private>) -> Vec<u8> {
    let certificate = self_signed(key);
    let der = certificate.to_der().unwrap();
    let template = [
        Attribute::Class(ObjectClass::CERTIFICATE),
        Attribute::CertificateType(CertificateType::X_509),
        Attribute::Token(true),
        Attribute::Private(false),
        Attribute::Subject(certificate.subject_name().to_der().unwrap()),
        Attribute::Label(label.into()),
        Attribute::Id(id.into()),
        Attribute::Value(der.clone()),
    ];
    administer(token, |session| {
        session.create_object(&template).unwrap();
    });
    der
}

#[track_caller]
pub fn assert_mentions(message: &str, parts: &[&str]) {
    for part in parts {
        assert!(message.contains(part), "{part:?} is not in: {message}");
    }
    assert!(!message.contains(PIN) && !message.contains(WRONG_PIN), "{message}");
}
