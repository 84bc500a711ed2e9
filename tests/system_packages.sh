#!/bin/sh
# Makes sure that the programs which the tests need are there. `make test` runs it.
# On Debian and Ubuntu it installs those that are missing. Elsewhere it names them all and exits 1.
# With --python it only prints the interpreter to make environments with. PYTHON names one to insist on.
# NEEDS='python java' limits it to those needs, as `find_absent` names them.
set -eu

OS_RELEASE=${OS_RELEASE:-/etc/os-release}
PYTHONS=${PYTHON:-python3 python3.11 python3.12 python3.13 python3.14}
# What Chrome for Testing links to. Commas separate one package's names in different releases.
CHROME_LIBRARIES="libnss3 libgbm1 libasound2t64,libasound2 libgtk-3-0t64,libgtk-3-0 fonts-liberation"

has() { command -v "$1" >/dev/null 2>&1; }
works() { "$@" >/dev/null 2>&1 </dev/null; }
os_field() { [ ! -r "$OS_RELEASE" ] || (. "$OS_RELEASE" && eval "echo \"\${$1:-}\""); }

case " $(os_field ID) $(os_field ID_LIKE) " in
  *" ubuntu "*) family=ubuntu ;;
  *" debian "*) family=debian ;;
  *) family=other ;;
esac

is_new_python() { works "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; }

usable_python() {
  for python in $PYTHONS; do
    if is_new_python "$python" && works "$python" -c 'import ensurepip'; then
      echo "$python"
      return
    fi
  done
  return 1
}

has_java_17() {
  version=$(java -version 2>&1) || return 1
  version=${version#*version \"}
  version=${version%%[!0-9]*}
  [ "${version:-0}" -ge 17 ]
}

# Ubuntu's chromium and chromedriver may be stubs that only ask for the snap, so each is run.
has_chromium() {
  works chromium.chromedriver --version && return
  works chromedriver --version || return 1
  works chromium --version || works chromium-browser --version || works google-chrome --version
}

# Ubuntu has Chromium only as a snap. Where snapd does not run, as in a container, tests/support/browser.py
# has Selenium download Chrome for Testing, which exists for x86-64 only.
uses_snap() { [ $family = ubuntu ] && has snap && works systemctl is-active snapd.socket; }
uses_downloaded_chrome() { [ $family = ubuntu ] && ! uses_snap && [ "$(uname -m)" = x86_64 ]; }

has_chrome_libraries() {
  for names in $CHROME_LIBRARIES; do
    case $(IFS=, && dpkg-query -W -f '${Status}\n' $names 2>/dev/null) in
      *"ok installed"*) ;;
      *) return 1 ;;
    esac
  done
}

find_absent() {
  works usable_python || echo python
  has git || echo git
  has jq || echo jq
  has_java_17 || echo java
  has mvn || echo maven
  has_chromium || { uses_downloaded_chrome && has_chrome_libraries; } || echo chromium
  { has prometheus && has promtool; } || echo prometheus
  has systemd-analyze || echo systemd
}

find_missing() {
  for need in $(find_absent); do
    case " ${NEEDS:-$need} " in *" $need "*) echo "$need" ;; esac
  done
}

describe() {
  for need in "$@"; do
    case $need in
      python) echo "  Python 3.11 or newer, with venv (tried: $PYTHONS)" ;;
      git) echo "  git" ;;
      jq) echo "  jq" ;;
      java) echo "  Java 17 or newer, as the first java on PATH" ;;
      maven) echo "  Maven (mvn)" ;;
      chromium) echo "  Chromium or Chrome, and chromedriver" ;;
      prometheus) echo "  Prometheus and promtool" ;;
      systemd) echo "  systemd-analyze" ;;
    esac
  done
}

give_up() {
  echo "$1" >&2
  shift
  describe "$@" >&2
  echo "'make quick' needs only Python. 'make test CHECK_PACKAGES=no' goes on, and the tests that need these fail." >&2
  exit 1
}

# Prints the first of the named packages that apt can install.
first_available() {
  for package in "$@"; do
    case $(LC_ALL=C apt-cache policy "$package" 2>/dev/null) in
      *"Candidate: "[0-9]*) echo "$package" && return ;;
    esac
  done
  return 1
}

python_package() {
  for python in $PYTHONS; do
    if [ "$python" = python3 ] && has python3 && ! is_new_python python3; then continue; fi
    case $python in
      python3) has python3 && first_available python3-venv && return ;;
      python3.1[1-9]) first_available "$python-venv" && return ;;
    esac
  done
  return 1
}

chromium_packages() {
  if [ $family = debian ]; then
    first_available chromium && first_available chromium-driver
  elif uses_downloaded_chrome; then
    for names in $CHROME_LIBRARIES; do
      (IFS=, && first_available $names) || return 1
    done
  else
    return 1
  fi
}

# Prints the apt packages that meet one need, or fails if this release has none.
packages_for() {
  case $1 in
    python) python_package ;;
    java) first_available openjdk-17-jre-headless openjdk-21-jre-headless openjdk-25-jre-headless ;;
    chromium) chromium_packages ;;
    prometheus) first_available prometheus && { first_available promtool || true; } ;;
    *) first_available "$1" ;;
  esac
}

if [ "${1:-}" = --python ]; then
  usable_python || echo "${PYTHON:-python3}"
  exit
fi

missing=$(find_missing)
[ -n "$missing" ] || exit 0
{ [ $family != other ] && has apt-get; } || give_up "The tests need these programs. Please install them:" $missing

echo "The tests need these programs, which will now be installed:"
describe $missing

if [ "$(id -u)" = 0 ]; then
  as_root=
elif works sudo -n true; then
  as_root="sudo -n"
elif has sudo && [ -t 0 ] && sudo -v; then
  as_root=sudo
else
  give_up "Installing needs root, and sudo is absent, refused, or has no terminal to ask for a password on.
Run tests/system_packages.sh as root, or install these yourself:" $missing
fi

# One broken source fails the update, while the others may still have all that is needed.
$as_root apt-get update -qq </dev/null || echo "apt-get update failed. Going on with the package lists at hand." >&2

packages='' snaps='' unavailable=''
for need in $missing; do
  if [ "$need" = chromium ] && uses_snap; then
    snaps=chromium
  elif found=$(packages_for "$need"); then
    for package in $found; do packages="$packages $package"; done
  else
    unavailable="$unavailable $need"
  fi
done
[ -z "$unavailable" ] || give_up "Nothing was installed, because apt has no package for these. Please install them:" $unavailable

if [ -n "$packages" ]; then
  echo "Installing with apt-get:$packages"
  case $packages in
    *prometheus*) echo "That also starts a Prometheus service, which the tests do not use: systemctl disable --now prometheus" ;;
  esac
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=300 $packages </dev/null || give_up "apt-get failed. The tests still need:" $(find_missing)
fi
if [ -n "$snaps" ]; then
  echo "Installing with snap: $snaps"
  $as_root snap install $snaps </dev/null || give_up "snap failed. The tests still need:" $(find_missing)
fi

missing=$(find_missing)
[ -z "$missing" ] || give_up "The packages are installed, but these are still not found. Check PATH:" $missing
