//! A temporary cluster, and what is particular to PostgreSQL.

use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use chrono::Utc;
use sts_core::store::Store;

use super::*;
use crate::config::{Config, StoreUrl};
use crate::model::Draft;
use crate::store::{Backend, Existing};

/// Listens on a socket in its own directory.
pub struct Cluster {
    directory: tempfile::TempDir,
    user: u32,
}

impl Cluster {
    pub fn start() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let mut user = directory.path().metadata().unwrap().uid();
        if user == 0 {
            let id = Command::new("id").args(["-u", "postgres"]).output().unwrap().stdout;
            user = String::from_utf8(id).unwrap().trim().parse().expect("install PostgreSQL");
            chown(directory.path(), Some(user), None).unwrap();
        }
        let cluster = Self { directory, user };
        cluster.run("initdb", &["-U", "sts", "-A", "trust", "-E", "UTF8", "--no-sync"]);
        let options = format!("-h '' -k {} -c synchronous_commit=off", cluster.directory.path().display());
        cluster.run("pg_ctl", &["start", "-l", "log", "-o", &options]);
        cluster
    }

    fn run(&self, name: &str, arguments: &[&str]) {
        let versions = Path::new("/usr/lib/postgresql").read_dir().into_iter().flatten();
        let program = versions.map(|entry| entry.unwrap().path().join("bin").join(name)).max();
        let mut command = Command::new(program.unwrap_or_else(|| PathBuf::from(name)));
        command.args(["-D", "data"]).args(arguments).current_dir(&self.directory).uid(self.user);
        let output = command.output().expect("install PostgreSQL");
        assert!(output.status.success(), "{output:?}");
    }

    pub fn open(&self) -> Postgres {
        let url = format!("postgres://sts@/postgres?host={}", self.directory.path().display());
        Postgres::connect(settings(&url, "connections = 2\ntimeout = '2s'")).unwrap()
    }

    pub fn empty(&self) {
        self.open()
            .database
            .lend(|sql| sql.batch("DROP SCHEMA public CASCADE; CREATE SCHEMA public"))
            .unwrap();
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.run("pg_ctl", &["stop", "-m", "immediate"]);
    }
}

fn parse(url: &str, more: &str) -> anyhow::Result<Config> {
    let text = format!(
        "[store]\nurl = '{url}'\n{more}\n\
         [server]\nlisten = '127.0.0.1:1'\npublic_url = 'https://a'\ncertificate = 'c'\nkey = 'k'\n\
         [keys.a]\nkey = 'k'\n[domain]\nissuer = 'urn:a'\nsigning_key = 'a'"
    );
    Config::parse(Path::new("sts.toml"), text)
}

fn settings(url: &str, more: &str) -> Settings {
    let config = parse(url, more).unwrap();
    let StoreUrl::Postgres(url) = &config.store.url else { unreachable!() };
    Settings::load(&config, url).unwrap()
}

#[test]
fn only_local_connections_go_without_tls() {
    let uses_tls = |host| parse(&format!("postgres://sts@{host}/sts"), "").unwrap().store.uses_tls();
    assert_eq!(["127.0.0.1", "[::1]:5433", "localhost", "%2Frun"].map(uses_tls), [false; 4]);
    assert_eq!(["db.test", "localhost.test", "192.0.2.1", "localhost,db.test"].map(uses_tls), [true; 4]);
}

#[test]
fn a_bad_section_is_refused_by_line_without_its_password() {
    for (url, more, remedy) in [
        ("postgres://sts:s3cret@db.test/sts", "", "password_file"),
        ("postgres://sts@db.test/sts?password=s3cret", "", "password_file"),
        ("postgres://sts:s3cret?@db.test/sts", "", "needs the form"),
        ("postgres://sts@db.test", "", "needs the form"),
        ("postgres://sts@db.test/sts?sslmode=disable", "", "without TLS"),
        ("postgres://sts@localhost/sts?sslmode=disable&host=db.test", "", "without TLS"),
        ("postgres://sts@db.test/sts?sslmode=prefer", "", "verify-full"),
        ("postgres://sts@localhost/sts?hostaddr=192.0.2.1", "", "only the parameters"),
        ("postgres://sts@localhost/sts?sslmode=disable", "ca = 'ca.pem'", "turns TLS off"),
        ("postgres://sts@localhost/sts", "connections = 0", "from 1 to 256"),
        ("sqlite:state.db", "timeout = '2s'", "for PostgreSQL"),
    ] {
        let error = parse(url, more).err().expect(url).to_string();
        assert!(error.contains(", line ") && error.contains(remedy) && !error.contains("s3cret"), "{error}");
    }
}

#[test]
fn a_server_that_says_nothing_is_given_up() {
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("postgres://sts@{}/sts", mute.local_addr().unwrap());
    let error = Postgres::connect(settings(&url, "timeout = '1s'")).err().unwrap();
    assert!(format!("{error:#}").contains("did not answer"), "{error:#}");
}

#[test]
fn commits_are_durable_and_every_wait_ends() {
    let cluster = Cluster::start();
    let [one, other] =
        thread::scope(|scope| [(); 2].map(|()| scope.spawn(|| cluster.open())).map(|t| t.join().unwrap()));
    let setting = "SELECT current_setting('synchronous_commit')";
    let found = one.database.run(Access::Look, Part::State, |sql| sql.one(setting, &[], |row| row.text(0)));
    assert_eq!(found, Ok(Some("on".into())));

    one.save(&[Draft::new("judge").unwrap()], Existing::Refuse, Utc::now()).unwrap();
    let add = || other.swap_entry(None, Draft::new("clerk").ok(), Utc::now());
    let during_an_import = |sql: &dyn Sql| {
        sql.execute("DELETE FROM identities", &[])?;
        assert!(cluster.open().identity("judge")?.is_some());
        assert!(add().unwrap_err().to_string().contains("such as an import"));
        other.cancel("a", Utc::now())
    };
    one.database.run(Access::Write, Part::Identities, during_an_import).unwrap();
    assert_eq!(add(), Ok(Ok(())));

    let behind_a_lock = one.database.run(Access::Write, Part::State, |sql| {
        sql.execute("LOCK cancelled_families", &[])?;
        other.check()
    });
    assert!(behind_a_lock.is_err());
    let exhausted = one.database.lend(|_| one.database.lend(|_| one.check()));
    assert!(exhausted.unwrap_err().to_string().contains("became free"));
    assert_eq!((one.check(), other.is_cancelled("a")), (Ok(()), Ok(true)));
}
