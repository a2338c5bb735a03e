#!/bin/sh
# Makes marktun(1) from the program's own help, so that the options are described once.
# Usage: make-manual.sh PROGRAM DOC_FOLDER OUTPUT
set -eu
program=$1
doc_folder=$2

# Turns one command's --help into roff.
command_section() {
    "$program" "$1" --help | sed 's/\\/\\e/g; s/-/\\-/g' | awk '
        NR == 1 { print ".SS \"" substr($0, 8) "\""; next }
        NR == 2 { print; next }
        NR == 4 { options = 1; next }
        options && /^$/ { options = 0; details = 1; print ".PP\n.nf"; next }
        options && match($0, /^  (\\-.,|   ) \\-\\-/) {
            sub(/^ +/, "")
            split($0, part, /  +/)
            tag = part[1] == "\\-h, \\-\\-help" ? "" : part[1]
            if (tag != "") print ".TP\n.B " tag
            if (tag != "" && part[2] != "") print "\\&" part[2]
            next
        }
        options { sub(/^ +/, "") }
        options || details { print "\\&" $0 }
        END { if (details) print ".fi" }'
}

exec >"$3"
cat <<END
.TH MARKTUN 1 "" "$("$program" --version)" "User Commands"
.nh
.ad l
.SH NAME
marktun \- an encrypted tunnel whose clear header lets the path measure delay and loss
.SH SYNOPSIS
.B marktun
.I COMMAND
.RI [ ARGUMENT ]...
.br
.B marktun
.RI [ COMMAND ]
.B \-\-help
.br
.B marktun \-\-version
.SH DESCRIPTION
A pair of proxies carries unmodified TCP and UDP applications between two sites, in one encrypted
UDP flow. Each packet's clear header holds the marking bits of RFC 9506 and RFC 9341. An observer
anywhere on the path reads them without keys, and says how large delay and loss are, and where.
.PP
Results go to standard output, and logs to standard error.
.SH COMMANDS
END
for command in $("$program" --help | sed -n 's/^  \([a-z][a-z]*\) .*/\1/p'); do
    command_section "$command"
done
cat <<END
.SH "EXIT STATUS"
0 when done, 1 after a failure while running, and 2 for bad usage or a bad config.
.SH ENVIRONMENT
.TP
.B NO_COLOR
Turns off colour, which is used only on a terminal.
.SH FILES
.TP
.I /etc/marktun/NAME.ini
The config of the systemd service
.BR marktun@NAME .
.TP
.I /run/marktun/NAME.sock
Its control socket.
.TP
.I $doc_folder
The whole manual, samples, Prometheus rules and the Wireshark dissector.
.SH "SEE ALSO"
.BR marktun.ini (5),
.BR tcpdump (8)
END
