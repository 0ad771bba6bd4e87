import { execFileSync } from "node:child_process"
import { chmodSync, readFileSync } from "node:fs"
import { join } from "node:path"

/**
 * Makes a certificate and its key in `folder`. It is self-signed and can sign others, unless `signedBy` is given.
 * `names` are its alternative names, such as "IP:127.0.0.1".
 */
export const makeCertificate = (folder, commonName, { signedBy = undefined, names = [] } = {}) => {
  const file = join(folder, `${commonName}.crt`)
  const keyFile = join(folder, `${commonName}.key`)
  const args = [
    ["req", "-x509", "-days", "2", "-subj", `/CN=${commonName}`, "-out", file],
    ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", keyFile],
    signedBy ? ["-CA", signedBy.file, "-CAkey", signedBy.keyFile, "-addext", "basicConstraints=CA:FALSE"] : [],
    names.length > 0 ? ["-addext", `subjectAltName=${names.join(",")}`] : [],
  ]
  execFileSync("openssl", args.flat(), { stdio: "pipe" })
  chmodSync(keyFile, 0o600)
  return { file, keyFile, text: readFileSync(file, "utf8"), keyText: readFileSync(keyFile, "utf8") }
}
