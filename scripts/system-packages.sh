#!/usr/bin/env bash
# Install what pip cannot: as root with apt, or else say what is missing.
set -euo pipefail
PATH=$PATH:/sbin:/usr/sbin

needed=()
for_pictures=()
command -v make >/dev/null || needed+=(make)
# Forms are compiled when a problem is first run.
compiler=${CC:-cc}
command -v "${compiler%% *}" >/dev/null || needed+=(gcc libc6-dev)

if [[ $(uname) == Linux ]] && libraries=$(ldconfig -p 2>/dev/null); then
    # gmsh's wheel links these, although it opens no window here.
    while read -r library package; do
        [[ $libraries == *"$library"* ]] || needed+=("$package")
    done <<'END'
libGL.so.1 libgl1
libGLU.so.1 libglu1-mesa
libOpenGL.so.0 libopengl0
libXcursor.so.1 libxcursor1
libXft.so.2 libxft2
libXinerama.so.1 libxinerama1
libgomp.so.1 libgomp1
END
    # PyVista draws off screen through EGL.
    [[ $libraries == *libEGL.so.1* ]] || for_pictures=(libegl1 libegl-mesa0 libgl1-mesa-dri)
fi

missing=(${needed[@]+"${needed[@]}"} ${for_pictures[@]+"${for_pictures[@]}"})
((${#missing[@]})) || exit 0

if ((EUID == 0)) && command -v apt-get >/dev/null; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
    exit 0
fi

echo "Some system packages are missing. On Debian or Ubuntu:" >&2
echo "    sudo apt-get install ${missing[*]}" >&2
# On a cluster nobody can install them, and only the compiler is needed by every run.
if ! command -v "${compiler%% *}" >/dev/null; then
    echo "error: fxto needs a C compiler." >&2
    exit 1
fi
echo "Going on without them: gmsh files or 3D pictures may not work until then." >&2
