#!/bin/sh
# Makes the kernel drop RADIUS and Diameter that no IPsec policy covers. Run it as root on both hosts at each boot,
# before simaka or the gateway starts, with the host's own address:
#
#     sh require-esp.sh 192.0.2.10
#
# charon removes its policies when it stops, and the host would then send keys in clear. These policies stay. They
# rank below charon's, because a higher number is a lower priority. They bind every peer of that address, so a
# peer that has no IPsec needs another address of this host.
set -eu
own=${1:?give the address of this host}
case $own in *:*) any=::/0 ;; *) any=0.0.0.0/0 ;; esac

# Authentication, accounting, Disconnect-Request, and Diameter over TCP and SCTP.
for service in udp/1812 udp/1813 udp/3799 tcp/3868 sctp/3868; do
    for end in sport dport; do
        rule="proto ${service%/*} $end ${service#*/} action block priority 1000000"
        ip xfrm policy update dir out src "$own" dst "$any" $rule
        ip xfrm policy update dir in src "$any" dst "$own" $rule
    done
done
