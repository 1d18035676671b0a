#!/bin/bash
# Installs coopsense as a service on Raspberry Pi OS or Debian. See docs/raspberry-pi.md.
set -euo pipefail
umask 022

HERE=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
readonly HERE
readonly ACCOUNT=coopsense
readonly VENV=/opt/coopsense
readonly SETTINGS=/etc/coopsense/coopsense.toml
readonly KEYS=/etc/coopsense/keys
readonly UNITS=/usr/local/lib/systemd/system

roles=()
node_id=
wheels=
scratch=

usage() {
    cat <<END
Usage: sudo $0 [--id NAME] [--wheels DIR] ROLE...

Install or upgrade coopsense from this checkout. ROLE is node or fusion; give both for a
machine that is both. Settings and keys that exist are kept, so it is safe to run again.

  --id NAME     Name the node and its key.  [default: the host's name]
  --wheels DIR  Take the Python packages from this folder, and not from the network.
END
}

say() { printf '%s\n' "$*"; }
fail() { printf 'error: %s\n' "$*" >&2; exit 1; }
has_role() { [[ " ${roles[*]} " == *" $1 "* ]]; }
is_32_bit() { [[ $(getconf LONG_BIT) == 32 ]]; }  # uname tells of the kernel, which can differ
systemd_runs() { [[ -d /run/systemd/system ]]; }

read_arguments() {
    while (($#)); do
        case $1 in
            node | fusion) has_role "$1" || roles+=("$1") ;;
            --id=* | --wheels=*) set -- "${1%%=*}" "${1#*=}" "${@:2}"; continue ;;
            --id) node_id=${2:-}; [[ $node_id ]] || fail "--id needs a name"; shift ;;
            --wheels) wheels=${2:-}; [[ $wheels ]] || fail "--wheels needs a folder"; shift ;;
            -h | --help) usage; exit ;;
            *) fail "${1@Q} is no role or flag; see --help" ;;
        esac
        shift
    done
    ((${#roles[@]})) || fail "say what this machine is: node, fusion or both; see --help"
    [[ -z $wheels || -d $wheels ]] || fail "${wheels@Q} is no folder; check --wheels"
    [[ -z $node_id ]] || has_role node || fail "--id names a node; add the role node"
}

# A node is named by its key, so a name that is there outlives a change of the host's name.
choose_node_id() {
    local secret names=() LC_ALL=C
    for secret in "$KEYS"/*.secret; do
        [[ ! -e $secret || $secret == */fusion.secret ]] || names+=("$(basename "$secret" .secret)")
    done
    node_id=${node_id:-${names[0]:-${HOSTNAME%%.*}}}
    [[ $node_id =~ ^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$ && $node_id != fusion ]] ||
        fail "${node_id@Q} cannot name a node; give --id with letters, digits, '.', '_' and '-'"
    [[ ${#names[@]} == 0 || " ${names[*]} " == *" $node_id "* ]] ||
        fail "this node is ${names[0]}; to rename it, move $KEYS/${names[0]}.* away first"
}

check_system() {
    ((EUID == 0)) || fail "this needs root; run it with sudo"
    command -v apt-get >/dev/null || fail "this needs apt; use Raspberry Pi OS or Debian"
    [[ -f $HERE/../../pyproject.toml ]] || fail "the source is missing; run this from a checkout"
    local release
    release=$(cut -d. -f1 /etc/debian_version)
    if [[ $release =~ ^[0-9]+$ ]]; then
        ((release >= 12)) || fail "Debian $release has no Python 3.11; install a newer system"
        if is_32_bit && ((release < 13)); then
            fail "32-bit Debian $release has too old a numpy; install a 64-bit system, or Debian 13"
        fi
    fi
    if has_role fusion && [[ -e $KEYS/fusion.public && ! -e $KEYS/fusion.secret ]]; then
        fail "$KEYS/fusion.public is another fusion center's; move it away, or add its secret"
    fi
}

install_debian_packages() {
    local package missing=() wanted=(python3-venv chrony systemd)
    if has_role node; then wanted+=(rtl-sdr udev); fi
    # There are no wheels for 32-bit ARM. Only msgspec, which Debian lacks, is quick to compile.
    if is_32_bit; then wanted+=(python3-{numpy,scipy,zmq,contourpy,dev} gcc); fi
    for package in "${wanted[@]}"; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "installing ${missing[*]}"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
}

install_program() {
    local extras=() venv_flags=()
    local pip_flags=(--quiet --no-cache-dir --disable-pip-version-check)
    if has_role fusion; then extras+=(web mqtt alerts); fi
    if is_32_bit; then venv_flags+=(--system-site-packages); else extras+=(fast); fi
    if [[ $wheels ]]; then pip_flags+=(--no-index --find-links "$wheels"); fi
    say "installing coopsense in $VENV"
    # An environment stops working when the system's Python is upgraded.
    "$VENV/bin/pip" --version &>/dev/null ||
        /usr/bin/python3 -m venv --clear "${venv_flags[@]}" "$VENV"
    # pip builds in place, and would leave root's files in the user's checkout.
    scratch=$(mktemp -d)
    (cd "$HERE/../.." && cp -r --no-preserve=mode pyproject.toml README.md LICENSE py.typed \
        __init__.py __main__.py cli common fusion lab node offline "$scratch")
    local requirement=$scratch
    if ((${#extras[@]})); then requirement+="[$(IFS=,; say "${extras[*]}")]"; fi
    "$VENV/bin/pip" install "${pip_flags[@]}" --prefer-binary \
        --only-binary numpy,scipy,pyzmq,contourpy,numkong "$requirement" ||
        fail "pip failed, as it says above; check the network, or that --wheels are for" \
            "$("$VENV/bin/python" --version), and run this again"
    ln -sfn "$VENV/bin/coopsense" /usr/local/bin/coopsense
}

make_account() {
    getent group "$ACCOUNT" >/dev/null || groupadd --system "$ACCOUNT"
    getent passwd "$ACCOUNT" >/dev/null ||
        useradd --system --gid "$ACCOUNT" --home-dir /nonexistent --shell /usr/sbin/nologin "$ACCOUNT"
    if has_role node; then
        groupadd --system --force plugdev
        usermod --append --groups plugdev "$ACCOUNT"
    fi
}

# What is under /etc is the user's from the moment that it is there.
place_once() {
    if [[ -e $2 || -L $2 ]]; then
        say "kept $2"
    else
        install -D --mode "${3:-644}" --group "${4:-root}" "$HERE/$1" "$2"
        say "wrote $2"
    fi
}

make_key() {
    mkdir -p "$KEYS"
    if [[ -e $KEYS/$1.secret ]]; then
        say "kept the key $1"
    else
        "$VENV/bin/coopsense" keys make "$1" --keys "$KEYS" >/dev/null
    fi
    # This also mends a secret that was made or copied in as root.
    chown --no-dereference "$ACCOUNT:" "$KEYS/$1.secret"
}

set_up_dongle() {
    place_once 60-coopsense.rules /etc/udev/rules.d/60-coopsense.rules
    place_once coopsense-blacklist.conf /etc/modprobe.d/coopsense-blacklist.conf
    if [[ -S /run/udev/control ]]; then
        udevadm control --reload
        udevadm trigger --subsystem-match=usb --attr-match=idVendor=0bda
    fi
}

install_services() {
    local role
    for role in "${roles[@]}"; do
        local unit=coopsense-$role.service is_new=true
        if [[ -e $UNITS/$unit ]]; then is_new=false; fi
        install -D --mode 644 "$HERE/$unit" "$UNITS/$unit"
        if $is_new; then systemctl enable --quiet "$unit"; fi  # one that was disabled stays so
    done
    if systemd_runs; then
        systemctl daemon-reload
        # Both run from the program that has just been replaced.
        for role in fusion node; do
            [[ ! -e $UNITS/coopsense-$role.service ]] || systemctl try-restart "coopsense-$role"
        done
    fi
}

say_what_is_next() {
    local role
    say "coopsense is installed."
    if has_role node && [[ ! -e $KEYS/fusion.public ]]; then
        say "- Take $KEYS/$node_id.public to the fusion center, and bring its fusion.public."
        say "  On each side, run: sudo coopsense keys add FILE --keys $KEYS"
    fi
    for role in "${roles[@]}"; do
        if ! systemd_runs || ! systemctl is-active --quiet "coopsense-$role"; then
            say "- Check $SETTINGS, then run: sudo systemctl start coopsense-$role"
        fi
    done
}

read_arguments "$@"
if has_role node; then choose_node_id; fi
check_system
trap 'rm -rf "$scratch"' EXIT
install_debian_packages
install_program
make_account
place_once coopsense.toml "$SETTINGS" 640 "$ACCOUNT"  # it can come to hold passwords
if has_role fusion; then make_key fusion; fi
if has_role node; then make_key "$node_id"; set_up_dongle; fi
install_services
say_what_is_next
