#!/bin/sh
# Fills a folder with all that the container image holds: the program and the libraries it loads.
# Usage: make-image-root.sh PROGRAM FOLDER
set -eu
program=$1
root=$2

install -D -s "$program" "$root/usr/bin/marktun"
libraries=$(ldd "$program")
# The program opens libnftables only when it needs it.
nftables=$(/sbin/ldconfig -p | grep -m 1 -o '/.*/libnftables\.so\.1$' || true)
[ -z "$nftables" ] || libraries="$libraries $nftables $(ldd "$nftables")"
for library in $(echo "$libraries" | grep -o '/[^ ]*'); do
    install -D "$library" "$root$library"
done
install -d "$root/etc/marktun"
install -d -m 700 -o 65532 -g 65532 "$root/run/marktun" "$root/var/lib/marktun"
install -d -m 1777 "$root/tmp"
