# Installs packages and builds. Sourced by the other scripts.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
as_root=()
((EUID == 0)) || as_root=(sudo)

build_packages=(g++ dpkg-dev meson ninja-build pkgconf libdpdk-dev libboost-program-options-dev libfmt-dev
    nlohmann-json3-dev zlib1g-dev libssl-dev clang libbpf-dev libxdp-dev
    libmnl-dev libsystemd-dev libarchive-dev libicu-dev)
# shellcheck disable=SC2034
lint_packages=(git libgtest-dev libbenchmark-dev libisal-dev clang-format-19 clang-tidy-19 libclang-rt-19-dev
    shellcheck flake8 mypy lua-check)

# Installs whichever of the build's packages, and of those named, are missing.
install_packages() {
    local package missing=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian, so these are up to you: ${build_packages[*]} $*" >&2
        return
    fi
    for package in "${build_packages[@]}" "$@"; do
        dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -x installed >/dev/null ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing Debian packages${as_root:+ through sudo}: ${missing[*]}" >&2
    update_package_lists
    apt_get install --yes --no-install-recommends "${missing[@]}"
}

# One at a time, since several suites run side by side, and apt-get does not wait for another.
apt_get() {
    quietly "${as_root[@]}" flock "$root/scripts" env DEBIAN_FRONTEND=noninteractive apt-get "$@"
}

# Once for a script and all that it starts.
update_package_lists() {
    [[ -n ${SURPLUS_APT_UPDATED:-} ]] || apt_get update
    export SURPLUS_APT_UPDATED=1
}

# The libraries that these packages need.
libraries_of() {
    apt-cache depends --important "$@" | sed -n 's/^ *Depends: \(lib.*\)/\1/p' | sort -u
}

# unpack_packages DIRECTORY PACKAGE...: for daemons, which installing would start. Only the
# libraries that they need are installed.
unpack_packages() {
    local package needed missing=()
    for package in "${@:2}"; do
        [[ -e $1/$package.deb ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    update_package_lists
    mapfile -t needed < <(libraries_of "${missing[@]}")
    install_packages "${needed[@]}"
    mkdir -p "$1"
    (cd "$1" && quietly apt-get download "${missing[@]}")
    for package in "${missing[@]}"; do
        dpkg-deb --extract "$1/$package"_*.deb "$1"
        mv "$1/$package"_*.deb "$1/$package.deb"
    done
}

# Runs a command, and shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1 </dev/null) || {
        echo "$output" >&2
        return 1
    }
}

# configure DIRECTORY [MESON OPTIONS]
configure() {
    if [[ -f $root/$1/build.ninja ]]; then
        quietly meson configure "$root/$1" "${@:2}"
    else
        quietly meson setup "$root/$1" "$root" "${@:2}"
    fi
}

# build DIRECTORY TARGET...
build() {
    ninja -C "$root/$1" -j "$(nproc)" "${@:2}" | {
        grep --line-buffered -v '^ninja: \(Entering\|no work\)' || true
    } >&2
}

build_program() {
    [[ -f $root/build/build.ninja ]] || configure build
    build build surplus
}

# run_in_lab SCRIPT ARGUMENT...: runs one of the Python scripts that make network namespaces.
run_in_lab() {
    install_packages python3 iproute2 iputils-ping nftables
    [[ -n ${SURPLUS:-} ]] || build_program
    ((EUID == 0)) || echo "Network namespaces need root, so this uses sudo." >&2
    exec "${as_root[@]}" env "PYTHONPATH=$root/tests/scenario" \
        /usr/bin/python3 -B "$root/scripts/$1" "${@:2}"
}

# bootstrap DIRECTORY SUITE [MMDEBSTRAP OPTIONS]: makes a Debian root from this machine's own mirror.
bootstrap() {
    local mirror
    install_packages mmdebstrap
    [[ ! -e $1/.complete ]] || return 0
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    if [[ -z $mirror ]]; then
        apt_get update
        # shellcheck disable=SC2016
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    fi
    "${as_root[@]}" rm -rf --one-file-system "$1"
    mkdir -p "$(dirname "$1")"
    quietly "${as_root[@]}" mmdebstrap "${@:3}" "$2" "$1" "$mirror"
    "${as_root[@]}" touch "$1/.complete"
}
