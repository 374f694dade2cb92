"""The view: a page on loopback that draws a running service or a recording.

The page asks for a frame whenever it has drawn the last, so a slow or hidden page holds up nothing.
A `Source` answers: `live.Live` from the service's sockets, or `playback.Playback` from a recording.
"""
