"""KMS certificates, secrets and key sets, and group key documents."""

from fuzz.inputs import dialects
from fuzz.mikey import ours
from iwf.mcx import key_documents as files
from iwf.mcx.documents import UnreadableBody
from iwf.security.kms import written_time
from tests.support import mikey
from tests.support import sakke_vectors as rfc

WORDS = (
    *(
        b"<ValidFrom>",
        b"</ValidFrom>",
        b"<Revoked>1</Revoked>",
        b"<ParameterSet>",
        b"9999-12-31T23:59:59-23:00",
    ),
    *(b"0001-01-01T00:00:00+23:00", b' activationtime="', b"<EncryptedKey/>", b"999999999999", b">0<"),
)


def _read(read, data):
    try:
        return read(data)
    except UnreadableBody:
        return []


def run(data):
    """Whatever is read can be used and shown, and reads the same once we have written it."""
    for certificate in _read(files.read_kms_certificates, data):
        certificate.objection(1_800_000_000)
        number = certificate.period_number(1_800_000_000)
        certificate.uid("sip:a@example.org", number)
        written_time(certificate.period_start(number))
    for secret in _read(files.read_kms_secrets, data):
        assert files.read_kms_secrets(files.write_kms_secret(secret)) == [secret]
    for key_set in _read(files.read_key_sets, data):
        [again] = files.read_key_sets(files.write_key_sets([key_set]))
        assert (again.uid, again.rsk, again.signing) == (key_set.uid, key_set.rsk, key_set.signing)
    for gktp in _read(files.read_gktps, data):
        assert gktp.id.isprintable()
        written_time(gktp.activation or gktp.message.time)


def seeds():
    domain = mikey.Domain("kms.example.org", 5)
    key_set = (
        f"<KmsKeySet><KmsUri>kms</KmsUri><UserUri>a</UserUri><UserID>{'00' * 32}</UserID>"
        f"<KeyPeriodNo>1</KeyPeriodNo><UserDecryptKey>{rfc.RSK.hex()}</UserDecryptKey>"
        f"<UserSigningKeySSK>01</UserSigningKeySSK><UserPubTokenPVT>{rfc.PVT.hex()}</UserPubTokenPVT></KmsKeySet>"
    )
    texts = [domain.certificate("<ValidTo>2027-01-01T00:00:00Z</ValidTo>"), domain.secret(), key_set]
    texts.append(
        mikey.key_document("sip:g@example.org", ours()[0], attributes=' activationtime="2027-01-01"')
    )
    return [*map(str.encode, texts), *dialects("security/*kms*.xml"), *dialects("security/*gktp.xml")]
