"""One codec for each format, which files and live feeds share.

A decoder turns bytes into sensors' messages, and an encoder turns estimates into bytes. Neither
knows where the bytes travel. A module has a `Reader`, and a `Writer` if its format has a way out.
"""
