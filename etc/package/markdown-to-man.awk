# Makes marktun.ini(5) from docs/reference/keys.md, so that the keys are described once.
# It knows only the Markdown that this page uses.

function escape(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    return text
}

function prose(text,    link) {
    while (match(text, /\[[^]]*\]\([^)]*\)/)) {
        link = substr(text, RSTART + 1, RLENGTH)
        sub(/\].*/, "", link)
        sub(/^etc\//, doc_folder "/etc/", link)
        text = substr(text, 1, RSTART - 1) link substr(text, RSTART + RLENGTH)
    }
    text = escape(text)
    while (match(text, /`[^`]*`/))
        text = substr(text, 1, RSTART - 1) "\\fB" substr(text, RSTART + 1, RLENGTH - 2) "\\fR" \
            substr(text, RSTART + RLENGTH)
    return "\\&" text
}

!example && /^# / {
    print ".TH MARKTUN.INI 5 \"\" \"marktun " version "\" \"File Formats\""
    print ".nh\n.ad l\n.SH NAME\nmarktun.ini \\- the config of a marktun proxy\n.SH DESCRIPTION"
    next
}
/^```/ { example = !example; print example ? ".PP\n.EX" : ".EE"; next }
example { print "\\&" escape($0); next }
/^## / { print ".SH \"" (/\[/ ? substr($0, 4) : toupper(substr($0, 4))) "\""; next }
/^$/ { row = 0; paragraph = 1; next }
/^\|/ {
    if (++row <= 2) next
    cells = split(substr($0, 3, length($0) - 4), cell, / \| /)
    if (cells == 3 && cell[2] !~ /^(required|this or )/) cell[2] = "default: " cell[2]
    print ".TP\n" prose(cell[1] (cells == 3 ? " (" cell[2] ")" : "")) "\n" prose(cell[cells])
    next
}
{ print (paragraph ? ".PP\n" : "") prose($0); paragraph = 0 }
END { print ".SH \"SEE ALSO\"\n.BR marktun (1)" }
