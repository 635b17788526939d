"""The CCSDS tracking and orbit messages, as KVN and as XML."""
