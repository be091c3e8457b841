# shellcheck shell=bash
# Installs what the tests need and puts it on PATH. Sourced, from the project's root, by
# tests/run and the scripts in .ci.

has() { command -v "$1" >/dev/null; }

install_debian_packages() {
  local missing=() sudo=()
  has cc || missing+=(build-essential)
  has pkg-config || missing+=(pkg-config)
  pkg-config --exists openssl 2>/dev/null || missing+=(libssl-dev)
  has openssl || missing+=(openssl)
  has softhsm2-util || missing+=(softhsm2)
  has pkcs11-tool || missing+=(opensc)
  has /usr/sbin/slapd || missing+=(slapd)
  has initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || missing+=(postgresql)
  has pk12util || missing+=(libnss3-tools)
  compgen -G '/usr/lib/*/p11-kit-proxy.so' >/dev/null || missing+=(p11-kit-modules)
  pkg-config --exists p11-kit-1 2>/dev/null || missing+=(libp11-kit-dev)
  has javac || missing+=(default-jdk-headless)
  [[ -e /usr/share/java/wss4j.jar ]] || missing+=(libwss4j-java)
  [[ -e /usr/share/java/xmlsec.jar ]] || missing+=(libxml-security-java)
  [[ -e /usr/share/java/commons-logging.jar ]] || missing+=(libcommons-logging-java)
  [[ -e /usr/share/java/commons-codec.jar ]] || missing+=(libcommons-codec-java)
  [[ -e /usr/share/java/slf4j-nop.jar ]] || missing+=(libslf4j-java)
  has chromium || missing+=(chromium)
  has chromedriver || missing+=(chromium-driver)
  # Unlike apache2, apache2-bin starts no service.
  has /usr/sbin/apache2 || missing+=(apache2-bin)
  [[ -e /usr/lib/apache2/modules/mod_auth_mellon.so ]] || missing+=(libapache2-mod-auth-mellon)
  has systemd-analyze || missing+=(systemd)
  has mandb || missing+=(man-db)
  has xmlsec1 || missing+=(xmlsec1)
  has xmllint || missing+=(libxml2-utils)
  [[ -e /usr/share/zoneinfo/Europe/Berlin ]] || missing+=(tzdata)
  python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3 python3-venv ca-certificates)
  ((${#missing[@]})) || return 0

  echo "The tests need these Debian packages: ${missing[*]}"
  ((EUID == 0)) || sudo=(sudo)
  if ! has apt-get || ! has "${sudo[0]:-env}"; then
    echo "Cannot install them without apt-get and root or sudo. Install them and run again." >&2
    exit 1
  fi
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

install_python_packages() {
  local venv=$PWD/target/venv wanted
  # A virtual environment works only at its own path and with the Python that made it.
  wanted=$(echo "$venv" && python3 -V && cat tests/requirements.txt)
  if [[ $wanted != "$(cat "$venv/installed" 2>/dev/null)" ]]; then
    echo "Installing the Python packages of tests/requirements.txt into target/venv"
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --requirement tests/requirements.txt
    echo "$wanted" >"$venv/installed"
  fi
  python=$venv/bin/python
}

# It reads only some versions of rustdoc's JSON, so a newer Rust may need a newer one.
install_semver_checks() {
  local version=0.51.0 root=$PWD/target/tools
  semver_checks=$root/bin/cargo-semver-checks
  [[ $("$semver_checks" --version 2>/dev/null) != "cargo-semver-checks $version" ]] || return 0
  echo "Building cargo-semver-checks $version into target/tools"
  # Unoptimised, since building it takes far longer than running it.
  CARGO_INCREMENTAL=0 cargo install --quiet --locked --force --debug --root "$root" \
    --config profile.dev.debug=false --config 'profile.dev.package."*".opt-level=0' \
    "cargo-semver-checks@$version"
}

require_rust() {
  has cargo || PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
  has cargo && return
  echo "The tests need Rust: install it from https://rustup.rs and run again." >&2
  exit 1
}
