# shellcheck shell=bash
# Sourced by the scripts that install their own tools.

PATH=$PATH:/usr/sbin:/sbin

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo --preserve-env env PATH="$PATH" "$@"; fi
}

# Installs those that are missing, without starting any service.
install_packages() {
    local package missing=()
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return
    # shellcheck disable=SC2016 # The inner shell expands these.
    as_root env DEBIAN_FRONTEND=noninteractive bash -euc '
        policy=/usr/sbin/policy-rc.d
        if [ ! -e $policy ]; then
            trap "rm $policy" EXIT
            printf "#!/bin/sh\nexit 101\n" > $policy
            chmod +x $policy
        fi
        apt-get update -q
        apt-get install -qy --no-install-recommends "$@"
    ' bash "${missing[@]}"
}
