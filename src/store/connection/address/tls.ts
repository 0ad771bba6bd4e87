/** What `sslmode` and its neighbours ask of a connection. */
import { existsSync, statSync } from "node:fs"
import { isIP } from "node:net"
import { join } from "node:path"
import * as tls from "node:tls"
import { type Parameters, readNamed } from "./parameters.ts"
import { BadAddress } from "./parse.ts"

export interface Tls {
  readonly options: tls.ConnectionOptions
  /** What is verified of the server's certificate. */
  readonly verifies: "nothing" | "authority" | "authority and name"
  /** When to go on without TLS. */
  readonly givenUp: "never" | "if not offered" | "if it fails"
}

const certificatesIn = (pem: string): Array<string> =>
  [...pem.matchAll(/BEGIN CERTIFICATE-----([^-]+)/g)].map(([, body = ""]) => body.replace(/\s/g, ""))

/** Such an authority signs for anyone, so its signature says nothing without the name. */
const holdsPublicAuthority = (pem: string): boolean => {
  const trusted = new Set((tls.getCACertificates?.() ?? tls.rootCertificates).flatMap(certificatesIn))
  return certificatesIn(pem).some((certificate) => trusted.has(certificate))
}

const usualFile = ({ home }: Parameters, name: string): string => join(home, ".postgresql", name)

/** The user's own authorities, or `undefined` for the system's. */
const ownAuthorities = (parameters: Parameters, mode: string): string | undefined => {
  const named = parameters.get("sslrootcert")
  if (named === "system" || mode === "no-verify") return undefined
  const file = named ?? usualFile(parameters, "root.crt")
  if (!existsSync(file) && !(named && mode.startsWith("verify"))) {
    if (named) parameters.warnings.push(`sslrootcert is ignored, because ${named} does not exist.`)
    return undefined
  }
  const revoked = usualFile(parameters, "root.crl")
  if (existsSync(revoked)) throw new BadAddress(`a list of revoked certificates (${revoked}) is not supported`)
  const pem = readNamed("sslrootcert", file)
  if (certificatesIn(pem).length === 0) throw new BadAddress(`sslrootcert (${file}) holds no certificate in PEM form`)
  return pem
}

const clientCertificate = (parameters: Parameters): tls.ConnectionOptions => {
  const { get, warnings } = parameters
  const file = get("sslcert") ?? usualFile(parameters, "postgresql.crt")
  if (get("sslcertmode") === "disable") return {}
  if (!existsSync(file)) {
    if (get("sslcert")) warnings.push(`sslcert is ignored, because ${file} does not exist.`)
    return {}
  }
  const keyFile = get("sslkey") ?? usualFile(parameters, "postgresql.key")
  const [cert, key, passphrase] = [readNamed("sslcert", file), readNamed("sslkey", keyFile), get("sslpassword")]
  const { mode, uid } = statSync(keyFile)
  if (mode & (uid === 0 ? 0o037 : 0o077)) throw new BadAddress(`others can read sslkey; run: chmod 600 ${keyFile}`)
  const options = { cert, key, ...(passphrase && { passphrase }) }
  try {
    // The driver would throw this where nothing catches it.
    tls.createSecureContext(options)
  } catch (error) {
    throw new BadAddress(`sslcert and sslkey are not a pair in PEM form, or sslpassword is wrong (${error})`)
  }
  return options
}

const versions: ReadonlyArray<tls.SecureVersion> = ["TLSv1.2", "TLSv1.3"]

/**
 * As `psql`, but for one thing. The first release verified the certificate under every `sslmode` in a URL, so such a
 * URL is still verified; `no-verify` is there to say otherwise. `undefined` is for no TLS.
 */
export const tlsFor = (parameters: Parameters, host: string): Tls | undefined => {
  const { get, hasModeInUrl } = parameters
  const trustsSystem = get("sslrootcert") === "system"
  const mode = get("sslmode") ?? (trustsSystem ? "verify-full" : "prefer")
  if (mode === "disable") return undefined
  const ca = ownAuthorities(parameters, mode)
  const isStrict = mode !== "no-verify" && (hasModeInUrl || trustsSystem || mode.startsWith("verify"))
  const checksName = mode === "verify-full" || (isStrict && (ca === undefined || holdsPublicAuthority(ca)))
  const verifies = checksName ? "authority and name" : ca === undefined ? "nothing" : "authority"
  const minVersion = versions.find((version) => version === get("ssl_min_protocol_version"))
  const maxVersion = versions.find((version) => version === get("ssl_max_protocol_version"))
  const isOptional = (mode === "prefer" || mode === "allow") && !trustsSystem
  return {
    verifies,
    givenUp: !isOptional ? "never" : isStrict ? "if not offered" : "if it fails",
    options: {
      ...clientCertificate(parameters),
      ...(ca && { ca }),
      ...(minVersion && { minVersion }),
      ...(maxVersion && { maxVersion }),
      ...(isIP(host) === 0 && { servername: host }),
      rejectUnauthorized: verifies !== "nothing",
      checkServerIdentity: (_, certificate) => (checksName ? tls.checkServerIdentity(host, certificate) : undefined),
    },
  }
}
