"""Formats that hold traces but are no tables, each with a way to make one."""

import re
from pathlib import Path

from qwdr_scenarios.errors import InputError
from qwdr_scenarios.files.text import read_bytes

_TSHARK = "tshark -r CAPTURE -T fields -E header=y -e frame.time_relative -e frame.len"
_CAPTURE = f"export it from Wireshark as CSV, or with `{_TSHARK}`"
_TABLE = "save its times and values as CSV, under a header such as `time (s),rate (Mbit/s)`"
_PACKETS = "list the times of the packets that you want, under the header `time (s)`"
_KNOWN = (
    (rb"\A(\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|M<\xb2\xa1|\xa1\xb2<M)", "a pcap capture", _CAPTURE),
    (rb"(?s)\A\n\r\r\n....(M<\+\x1a|\x1a\+<M)", "a pcapng capture", _CAPTURE),
    (rb'"_source":\s*\{\s*"layers"|<pdml|<psml', "Wireshark's JSON or XML", _CAPTURE),
    (rb"^No\. {2,}Time {2,}Source", "Wireshark's plain text", _CAPTURE),
    (rb"^[\d:]+\.\d+ (IP6?|ARP,) ", "tcpdump's text", _CAPTURE),
    (rb'^\[ *\w+\] +(Interval|[\d.]+- ?[\d.]+ +sec)|"version":\s*"iperf', "iperf's output", _TABLE),
    (rb"^\d+ bytes from .*time=", "ping's output, which has delays and no rates", _PACKETS),
    (rb"^[-+rdsD] (-t )?\d[\d.]* (\S+ ){4}", "an ns-2 or ns-3 event trace", _PACKETS),
    (rb"\A# mahimahi mm-link", "a log of mm-link", "use the trace that mm-link was given"),
    (rb"\APAR1\x15", "a Parquet file", _TABLE),
    (rb"\A\x93NUMPY", "a NumPy array", _TABLE),
    (rb"\A(MATLAB \d\.\d MAT|\x89HDF)", "a MATLAB or HDF5 file", _TABLE),
    (rb"\ASQLite format", "an SQLite database", _TABLE),
    (rb'\A(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{]|\[[\d\s.]+,)', "JSON", _TABLE),
    (rb"\A(\xef\xbb\xbf)?\s*<[?!a-zA-Z]", "XML or a web page", _TABLE),
    (rb"\Aversion https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
)


def refuse_foreign(path: Path) -> None:
    start = read_bytes(path)[:4096]
    for pattern, name, fix in _KNOWN:
        if re.search(pattern, start, re.MULTILINE):
            raise InputError(f"{path}: is {name}, and cannot be read as a trace; {fix}")
