"""File systems that fsspec knows, configured in fsspec's own way.

FTP, SMB and WebDAV have drivers of their own, as fsspec's hide what an audit must know: whether a
file is absent or only out of reach, and whether the bytes are those that were asked for.
"""
