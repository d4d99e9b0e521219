"""The numbers of IP protocols, by the names that logs give them."""

# IANA's keywords in the order of their numbers, from 0. A dash stands for a number with none.
_IANA = """
hopopt icmp igmp ggp ipv4 st tcp cbt egp igp bbn-rcc-mon nvp-ii pup argus emcon xnet chaos udp mux
dcn-meas hmp prm xns-idp trunk-1 trunk-2 leaf-1 leaf-2 rdp irtp iso-tp4 netblt mfe-nsp merit-inp
dccp 3pc idpr xtp ddp idpr-cmtp tp++ il ipv6 sdrp ipv6-route ipv6-frag idrp rsvp gre dsr bna esp ah
i-nlsp swipe narp mobile tlsp skip ipv6-icmp ipv6-nonxt ipv6-opts - cftp - sat-expak kryptolan rvd
ippc - sat-mon visa ipcv cpnx cphb wsn pvp br-sat-mon sun-nd wb-mon wb-expak iso-ip vmtp secure-vmtp
vines iptm nsfnet-igp dgp tcf eigrp ospfigp sprite-rpc larp mtp ax.25 ipip micp scc-sp etherip encap
- gmtp ifmp pnni pim aris scps qnx a/n ipcomp snp compaq-peer ipx-in-ip vrrp pgm - l2tp ddx iatp stp
srp uti smp sm ptp isis fire crtp crudp sscopmce iplt sps pipe sctp fc rsvp-e2e-ignore mobility
udplite mpls-in-ip manet hip shim6 wesp rohc ethernet aggfrag nsh
"""
# What /etc/protocols, Wireshark, nfdump, Argus and Azure call some of them.
_OTHERS = {
    "ip-in-ip": 4, "ipencap": 4, "ipnip": 4, "t": 6, "u": 17, "icmp6": 58, "icmpv6": 58, "ospf": 89,
    "ttp": 84, "frag6": 44, "rte6": 43, "isis over ipv4": 124, "mobility header": 135, "mpls": 137,
}  # fmt: skip

NUMBERS = {name: number for number, name in enumerate(_IANA.split()) if name != "-"} | _OTHERS
UNKNOWN = 255
