#!/bin/bash
# boot-systemd.sh FOLDER: becomes systemd, as the first process of the new namespaces in
# which it is started. Its root is in memory, with the machine's /usr read-only, FOLDER/etc as /etc
# and FOLDER/prefix as /opt. It sees none of the machine's units and can change no setting.
set -euo pipefail
folder=$1 root=$1/root

mount -t tmpfs -o mode=755 root "$root"
cd "$root"
mkdir -p usr etc opt proc sys dev run tmp var/log var/tmp old
chmod 1777 tmp var/tmp
ln -s usr/bin usr/sbin usr/lib usr/lib64 .
mount --bind -o ro /usr usr
mount --bind "$folder/etc" etc
mount --bind -o ro "$folder/prefix" opt
for hidden in usr/lib/systemd/system usr/lib/systemd/system-generators; do
    mount -t tmpfs -o mode=755 nothing "$hidden"
done
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup sys/fs/cgroup
mount -t tmpfs -o mode=755 dev dev
mount -t tmpfs -o mode=755 run run
for device in null zero full random urandom; do
    cp -a "/dev/$device" dev/
done
mkdir dev/pts dev/shm
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx

pivot_root . old
umount -l /old
mount --make-rshared /
exec env -i container=other setpriv \
    --bounding-set -sys_module,-sys_time,-sys_boot,-sys_rawio,-syslog,-audit_control \
    /usr/lib/systemd/systemd --unit=sysinit.target
