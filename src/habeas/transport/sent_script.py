"""The shell script that finds the sent prover on a host, or takes it in.

The login shell may be fish or csh, and sees the script as one word in single quotes. So it is one
line, with no quote of that kind, no backslash and no exclamation mark.
"""

import hashlib
import os

from habeas.transport import provers

# A folder is judged from inside, so that no one can swap it afterwards. It must be ours, and
# closed to others. Whether programs may run there shows only by running one.
_COMMON = """
case "$(uname -sm)" in {platforms} *) n=0;; esac;
exec 3>&2 2>/dev/null; umask u+rwx;
o=$PWD c=${{XDG_CACHE_HOME:-$HOME/.cache}} u=habeas-$(id -u);
set -- "$c/habeas" "${{XDG_RUNTIME_DIR:-/var/tmp}}/$u" "${{TMPDIR:-/tmp}}/$u" "/var/tmp/$u"
    "/tmp/$u" "/dev/shm/$u";
enter() {{ cd "$o"; [ -h "$1" ] && return 1; cd "$1" && [ -O . ] &&
    case "$(ls -ld .)" in d????-??-*) ;; *) false;; esac; }};
sound() {{ [ -f "$1" ] && [ "$("./$1" --digest </dev/null)" = "$h" ]; }};
run() {{ exec "./$f" serve --stdio --chdir "$o" {options} 2>&3 3>&-; }};
[ $n = 0 ] || for d; do enter "$d" && sound "$f" && run; done;
"""
# dd reads no further than it is told to, and all of it is read even if the disk is full.
_TAKE = """
say() {{ echo; echo "habeas-$*"; }};
for x in uname ls mkdir touch dd cat chmod mv; do
    command -v $x >/dev/null || {{ say "lacks $x"; exit 1; }};
done;
[ $n = 0 ] && say "unknown $(uname -sm)" && exit 1;
cd "$o"; mkdir "$c"; t=$f.{unique};
for d; do
    cd "$o"; mkdir -m 700 "$d"; enter "$d" && touch "$t" || continue;
    say "send $p";
    dd bs=1 count=$n | {{ cat >"$t" || cat >/dev/null; }};
    if chmod 700 "$t" && sound "$t" && mv -f "$t" "$f"; then
        find . -type f -name "prover-*" -mtime +30 -exec rm -f {{}} +;
        say "kept $PWD"; run;
    fi;
    rm -f "$t";
done;
say "nowhere $p"; exit 1
"""


def command(options: str, *, take: bool) -> str:
    """Without `take`, it leaves standard input alone, and exits 127 if the prover is not there."""
    script = _COMMON.format(platforms=" ".join(map(_case, provers.carried())), options=options)
    script += _TAKE.format(unique=os.urandom(8).hex()) if take else "exit 127"
    return f"sh -c '{' '.join(script.split())}'"


def _case(platform: str) -> str:
    program = provers.program(platform)
    digest = hashlib.sha256(program).hexdigest()
    values = f"p={platform} n={len(program)} h={digest} f=prover-{platform}-{digest[:16]}"
    return f"{provers.PLATFORMS[platform]}) {values};;"
