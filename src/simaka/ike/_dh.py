"""The Diffie-Hellman groups of IKEv2: 2 (RFC 7296 B.2), 14 (RFC 3526), 19 (RFC 5903) and 31 (RFC 8031)."""

from simaka._base import Group, KeyPair, ProtocolError, Random, Reason

_CURVES = {19: Group.P256, 31: Group.X25519}
_PRIMES = {
    2: int(
        "FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A08798E3404DD"
        "EF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A637ED6B0BFF5CB6F406B7ED"
        "EE386BFB5A899FA5AE9F24117C4B1FE649286651ECE65381FFFFFFFFFFFFFFFF",
        16,
    ),
    14: int(
        "FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A08798E3404DD"
        "EF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A637ED6B0BFF5CB6F406B7ED"
        "EE386BFB5A899FA5AE9F24117C4B1FE649286651ECE45B3DC2007CB8A163BF0598DA48361C55D39A69163FA8FD24CF5F"
        "83655D23DCA3AD961C62F356208552BB9ED529077096966D670C354E4ABC9804F1746C08CA18217C32905E462E36CE3B"
        "E39E772C180E86039B2783A2EC07A28FB5C55DF06F4C52C9DE2BCBF6955817183995497CEA956AE515D2261898FA0510"
        "15728E5A8AACAA68FFFFFFFFFFFFFFFF",
        16,
    ),
}


class KeyExchange:
    def __init__(self, group: int, random: Random) -> None:
        self.group = group
        if group in _CURVES:
            self._pair = KeyPair.generate(_CURVES[group], random)
            self.public = self._pair.coordinates if group == 19 else self._pair.public
        else:
            self._exponent = int.from_bytes(random(48))
            self.public = pow(2, self._exponent, _PRIMES[group]).to_bytes(_PRIMES[group].bit_length() // 8)

    def secret(self, payload: bytes) -> bytes:
        """From the body of the other side's KE payload."""
        public = payload[4:]
        if int.from_bytes(payload[:2]) == self.group and len(public) == len(self.public):
            if self.group in _CURVES:
                return self._pair.exchange(b"\4" + public if self.group == 19 else public)
            if 1 < int.from_bytes(public) < _PRIMES[self.group] - 1:  # RFC 6989 2.1
                return pow(int.from_bytes(public), self._exponent, _PRIMES[self.group]).to_bytes(len(public))
        raise ProtocolError(
            f"the gateway's KE payload is not a public key of group {self.group}", Reason.PUBLIC_KEY_INVALID
        )
