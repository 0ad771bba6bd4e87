/** Encrypts the secrets in a value on its way into the database, with AES-256-GCM. */
import { existsSync, linkSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Json } from "../../values/codec.ts"
import { hasOpenSecrets, replaceSecrets, type Scrubber } from "../../values/secrets.ts"
import { Database } from "./database.ts"

/** The key for secrets is missing or is not the one that they were stored with. */
export class SecretKeyError extends Data.TaggedError("SecretKeyError")<{ readonly message: string }> {}

/** Most commands never meet a secret, and the module is slow to load. */
const nodeCrypto = (): typeof import("node:crypto") => process.getBuiltinModule("node:crypto")

const shortestKey = 16
const [ivBytes, tagBytes] = [12, 16]

export const keyFileOf = (databaseFile: string): string => `${databaseFile}.key`

/** Linking fails if the name exists, so of several processes one wins and none reads a half-written key. */
const createKeyFile = (path: string): void => {
  const draft = `${path}.${crypto.randomUUID()}`
  try {
    writeFileSync(draft, `${nodeCrypto().randomBytes(32).toString("base64")}\n`, { mode: 0o600, flush: true })
    linkSync(draft, path)
  } catch (error) {
    if (!existsSync(path)) throw error
  } finally {
    rmSync(draft, { force: true })
  }
}

const readKey = (database: Database["Service"], create: boolean): { key: Buffer; source: string } => {
  const derive = (text: string, source: string) => {
    if (text.trim().length < shortestKey) throw new Error(`${source} must hold at least ${shortestKey} characters.`)
    return { key: nodeCrypto().createHash("sha256").update(text.trim()).digest(), source }
  }
  if (process.env.SNAP_SECRET_KEY) return derive(process.env.SNAP_SECRET_KEY, "SNAP_SECRET_KEY")
  if (database.file === undefined) {
    throw new Error(
      "A value holds a secret, and SNAP_SECRET_KEY is not set. Set it to the same random text on every machine.",
    )
  }
  const path = keyFileOf(database.file)
  if (!existsSync(path)) {
    if (!create) throw new Error(`The key for stored secrets is missing. Restore ${path}, or set SNAP_SECRET_KEY.`)
    createKeyFile(path)
  }
  return derive(readFileSync(path, "utf8"), path)
}

const withKey = (
  create: boolean,
  use: (key: Buffer, source: string) => string,
): Effect.Effect<string, SecretKeyError, Database> =>
  Database.use((database) =>
    Effect.try({
      try: () => {
        const { key, source } = readKey(database, create)
        return use(key, source)
      },
      catch: (error) => new SecretKeyError({ message: error instanceof Error ? error.message : String(error) }),
    }),
  )

const encrypt = (secret: Json, key: Buffer, iv: Buffer = nodeCrypto().randomBytes(ivBytes)): Json => {
  const cipher = nodeCrypto().createCipheriv("aes-256-gcm", key, iv)
  const body = Buffer.concat([cipher.update(JSON.stringify(secret), "utf8"), cipher.final()])
  return { $snap: "sealed", value: Buffer.concat([iv, cipher.getAuthTag(), body]).toString("base64") }
}

const decrypt = (base64: string, key: Buffer, source: string): string => {
  const bytes = Buffer.from(base64, "base64")
  try {
    const decipher = nodeCrypto().createDecipheriv("aes-256-gcm", key, bytes.subarray(0, ivBytes))
    decipher.setAuthTag(bytes.subarray(ivBytes, ivBytes + tagBytes))
    return Buffer.concat([decipher.update(bytes.subarray(ivBytes + tagBytes)), decipher.final()]).toString("utf8")
  } catch {
    throw new Error(`The key in ${source} is not the one that this secret was stored with. Use the original key.`)
  }
}

/** Encrypts the secrets of an encoded value, and any text in it that contains one of the `known` secrets. */
export const seal = (encoded: string, seen?: Scrubber): Effect.Effect<string, SecretKeyError, Database> => {
  // A task that deals in no secret must not fail for want of a key because its result holds the database's password.
  const known = process.env.SNAP_SECRET_KEY ? seen?.withAmbient() : seen
  return hasOpenSecrets(encoded) || known?.isIn(encoded)
    ? withKey(true, (key) => replaceSecrets(encoded, (secret) => encrypt(secret, key), known))
    : Effect.succeed(encoded)
}

/** A name with a secret in it, encrypted so that the same name always gives the same text. Other names stay as they are. */
export const sealName = (name: string, known: Scrubber): Effect.Effect<string, SecretKeyError, Database> =>
  known.isIn(name) || hasOpenSecrets(name) || isSealed(name)
    ? withKey(true, (key) => {
        const iv = nodeCrypto().createHmac("sha256", key).update(name).digest().subarray(0, ivBytes)
        return JSON.stringify(encrypt(name, key, iv))
      })
    : Effect.succeed(name)

export const unsealName = (stored: string): Effect.Effect<string, SecretKeyError, Database> =>
  isSealed(stored) ? Effect.map(unseal(stored), (text) => String(JSON.parse(text))) : Effect.succeed(stored)

export const isSealed = (stored: string): boolean => stored.includes('{"$snap":"sealed"')

/** The encoded value with its secrets readable again. */
export const unseal = (stored: string): Effect.Effect<string, SecretKeyError, Database> =>
  isSealed(stored)
    ? withKey(false, (key, source) =>
        stored.replace(/\{"\$snap":"sealed","value":"([^"]*)"\}/g, (_, base64: string) => decrypt(base64, key, source)),
      )
    : Effect.succeed(stored)
