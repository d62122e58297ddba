#!/bin/bash
# The first process of a test host, in new network, process, mount and host-name namespaces.
# It gives the host its own files, then lives until its standard input closes.
# Usage: host.sh NAME FOLDER CHECKOUT KEPT...
set -euo pipefail
name=$1 folder=$2 checkout=$3
shift 3

hostname "$name"
ip link set lo up
for file in passwd hosts resolv.conf; do
    if [ -e "/etc/$file" ]; then mount --bind "$folder/$file" "/etc/$file"; fi
done

# Hold on to what the host may see, hide all that it could share with another, and put those back.
mount -t tmpfs tmpfs /run
mkdir -p /run/sshd /run/own
mount --bind "$folder" /run/own
for kept in "$@"; do
    mkdir -p "/run/kept$kept"
    mount --bind "$kept" "/run/kept$kept"
done
cd /
for hidden in "$checkout" "$(dirname "$folder")" /home /dev/shm; do
    if [ -d "$hidden" ]; then mount -t tmpfs tmpfs "$hidden"; fi
done
mount --bind /run/own/tmp /tmp
mkdir /home/lab
mount --bind /run/own/home /home/lab
for kept in "$@"; do
    mkdir -p "$kept"
    mount --bind "/run/kept$kept" "$kept"
done

/usr/sbin/sshd -f /run/own/sshd_config -E /run/own/sshd.log
echo ready
read -r _ || true
