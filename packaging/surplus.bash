# Completion for surplus(8). The words come from the program's own --help.
# shellcheck shell=bash

_surplus() {
    local current=${COMP_WORDS[COMP_CWORD]} words=
    if ((COMP_CWORD == 1)); then
        words="--help --version $("$1" --help | sed -n 's/^  \([a-z]\+\) .*/\1/p')"
    elif [[ $current == -* ]]; then
        words=$("$1" "${COMP_WORDS[1]}" --help 2>/dev/null | sed -n 's/^  \(-. \[ \)\?\(--[a-z0-9-]\+\).*/\2/p')
    elif ((COMP_CWORD == 2)); then
        words=$("$1" "${COMP_WORDS[1]}" --help 2>/dev/null | sed -n '1s/^Usage: surplus [a-z]* \[\?\([a-z|-]*\).*/\1/p' | tr '|' ' ')
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _surplus surplus
