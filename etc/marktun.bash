# shellcheck shell=bash
# Bash completion for marktun. It reads the program's help, so it knows what that version knows.

_marktun() {
    local program=${1/#\~/$HOME} current=$2 previous=$3 command=${COMP_WORDS[1]} help words
    COMPREPLY=()
    if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        words=$("$program" --help 2>/dev/null | sed -n 's/^  \([a-z][a-z]*\) .*/\1/p')
        mapfile -t COMPREPLY < <(compgen -W "$words --help --version" -- "$current")
        return
    fi

    help=$("$program" "$command" --help 2>/dev/null)
    if [[ $current == -* ]]; then
        words=$(sed -En 's/^  (-.,|   ) (--[a-z0-9-]+).*/\2/p' <<<"$help")
        mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
    elif [[ $previous == -i || $previous == --interface ]]; then
        words=(/sys/class/net/*)
        mapfile -t COMPREPLY < <(compgen -W "any ${words[*]##*/}" -- "$current")
    fi
}

# With nothing else to offer, bash offers files.
complete -o default -F _marktun marktun
