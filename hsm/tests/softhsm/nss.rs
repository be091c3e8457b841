//! Gives a test an NSS database of its own, reached through p11-kit's proxy as docs/keys.md describes.

use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use openssl::pkcs12::Pkcs12;
use openssl::pkey::{PKey, Private};
use sts_hsm::{Options, TokenKey};

use crate::fixture::{PIN, in_child_process, self_signed};

const NOBODY: u32 = 65534;

/// Runs the calling test again as an ordinary user, since p11-kit reads no user's settings for root.
pub fn isolated(test: impl FnOnce(&Path)) {
    in_child_process(test, |directory| {
        let mut command = Command::new(env::current_exe().unwrap());
        if directory.metadata().unwrap().uid() == 0 {
            // The build directory may be closed to that user. A copy made by this process could still
            // be open for writing in another test's child, and then would not start.
            let copy = directory.join("test");
            run(Command::new("cp").arg(command.get_program()).arg(&copy));
            chown(directory, Some(NOBODY), Some(NOBODY)).unwrap();
            command = Command::new(copy);
            command.uid(NOBODY).gid(NOBODY);
        }
        command.current_dir(directory).env("HOME", directory).env("XDG_CONFIG_HOME", directory);
        command
    });
}

pub fn library(name: &str) -> PathBuf {
    let multiarch = format!("/usr/lib/{}-linux-gnu", env::consts::ARCH);
    let mut paths = [&multiarch, "/usr/lib64", "/usr/lib"].into_iter().map(|dir| Path::new(dir).join(name));
    paths.find(|path| path.exists()).expect("apt-get install libnss3-tools p11-kit-modules")
}

pub fn import_and_open(directory: &Path, key: &PKey<Private>) -> TokenKey {
    let archive = Pkcs12::builder().name("enc").pkey(key).cert(&self_signed(key)).build2(PIN).unwrap();
    fs::write("enc.p12", archive.to_der().unwrap()).unwrap();
    fs::write("pin.txt", PIN).unwrap();
    run(Command::new("certutil").args(["-N", "-d", "sql:.", "-f", "pin.txt"]));
    run(Command::new("pk12util").args(["-i", "enc.p12", "-d", "sql:.", "-k", "pin.txt", "-w", "pin.txt"]));

    fs::create_dir_all("pkcs11/modules").unwrap();
    // The machine's own modules and card readers stay out of the test.
    fs::write("pkcs11/pkcs11.conf", "user-config: only\n").unwrap();
    let settings = format!(
        "module: {}\nx-init-reserved: configdir='sql:{}' flags=readOnly\n",
        library("libsoftokn3.so").display(),
        directory.display()
    );
    fs::write("pkcs11/modules/nss.module", settings).unwrap();
    let uri = format!(
        "pkcs11:token=NSS%20Certificate%20DB?module-path={}&pin-source=file:pin.txt",
        library("p11-kit-proxy.so").display()
    );
    TokenKey::open(&uri.parse().unwrap(), Options::new().sessions(1)).unwrap()
}

fn run(command: &mut Command) {
    let output = command.output().expect("apt-get install libnss3-tools");
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}
