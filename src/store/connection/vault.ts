/** Encrypts the secrets in a value on its way into the database, with AES-256-GCM. */
import { existsSync, linkSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Json } from "../../values/codec.ts"
import { hasOpenSecrets, replaceSecrets, type Scrubber } from "../../values/secrets.ts"
import { Database, type Stored } from "./database.ts"
import { awaitedSamples, sealedSamples, storedFingerprint, storeFingerprint } from "./key-record.ts"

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

interface Key {
  readonly key: Buffer
  readonly source: string
}

/** A database in memory ends with the process, so its key may too. */
let keyInMemory: string | undefined

const readKey = (database: Database["Service"], create: boolean): Key => {
  const derive = (text: string, source: string) => {
    if (text.trim().length < shortestKey) throw new Error(`${source} must hold at least ${shortestKey} characters.`)
    return { key: nodeCrypto().createHash("sha256").update(text.trim()).digest(), source }
  }
  if (process.env.SNAP_SECRET_KEY) return derive(process.env.SNAP_SECRET_KEY, "SNAP_SECRET_KEY")
  if (database.file === undefined && database.dialect === "sqlite") {
    keyInMemory ??= crypto.randomUUID()
    return derive(keyInMemory, "memory")
  }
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

const withKey = <A>(
  create: boolean,
  use: (key: Buffer, source: string) => A,
): Effect.Effect<A, SecretKeyError, Database> =>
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

const currentKey = (create: boolean) => withKey(create, (key, source): Key => ({ key, source }))

const fingerprintOf = (key: Buffer): string =>
  nodeCrypto().createHmac("sha256", key).update("snap key fingerprint").digest("hex").slice(0, 16)

const ifLost = 'If that key is lost for good, run "snap new-key".'

const wrongKey = (source: string): SecretKeyError =>
  new SecretKeyError({
    message: `The key in ${source} is not the one that this database's secrets were stored with. Use the original key. ${ifLost}`,
  })

/** The key in use, if it is the database's own: by its fingerprint, or without one, by opening one of the `samples`. */
const ownKey = Effect.fnUntraced(function* (fingerprint: string | undefined, samples: ReadonlyArray<string>) {
  const isFirst = fingerprint === undefined && samples.length === 0
  const found = yield* Effect.mapError(currentKey(isFirst), (error) =>
    isFirst ? error : new SecretKeyError({ message: `${error.message} ${ifLost}` }),
  )
  const fits =
    fingerprint === undefined
      ? isFirst || (yield* unopened(samples)).length < samples.length
      : fingerprint === fingerprintOf(found.key)
  return fits ? found : yield* wrongKey(found.source)
})

const unopened = (samples: ReadonlyArray<string>) => Effect.filter(samples, (each) => Effect.isFailure(unseal(each)))

/** A batch of secrets asks the database once. A restore may change its answer, so that is not kept for long. */
const lastAnswers = new WeakMap<Database["Service"], { readonly fingerprint: string; readonly until: number }>()
const answerLifetime = 1000

/** The key for new secrets. One is made only for a database that has never had any. */
const sealingKey: Stored<Key, SecretKeyError> = Effect.gen(function* () {
  const [database, time] = [yield* Database, yield* Clock.currentTimeMillis]
  const last = lastAnswers.get(database)
  const remembered = last && time < last.until ? yield* Effect.option(ownKey(last.fingerprint, [])) : undefined
  if (remembered?._tag === "Some") return remembered.value

  const stored = yield* storedFingerprint
  const found = yield* ownKey(stored, stored === undefined ? yield* sealedSamples : [])
  const fingerprint = stored ?? (yield* storeFingerprint(fingerprintOf(found.key), false))
  if (fingerprint !== fingerprintOf(found.key)) return yield* wrongKey(found.source)
  lastAnswers.set(database, { fingerprint, until: time + answerLifetime })
  return found
})

/** Makes the key in use the one for new secrets, after making a key file if there is none. Gives where it is. */
export const adoptKey: Stored<string, SecretKeyError> = Effect.gen(function* () {
  const { key, source } = yield* currentKey(true)
  yield* storeFingerprint(fingerprintOf(key), true)
  return source
})

/** Fails if the database knows of a key, and this process has another or none. It reads no task. */
export const checkKey: Stored<unknown, SecretKeyError> = Effect.flatMap(storedFingerprint, (fingerprint) =>
  fingerprint === undefined ? Effect.void : ownKey(fingerprint, []),
)

/** Whether the key in use fits the database. It makes no key and changes nothing. */
export const keyStanding: Stored<{ readonly level: "ok" | "warning" | "problem"; readonly message: string }> =
  Effect.gen(function* () {
    const [fingerprint, samples] = [yield* storedFingerprint, yield* sealedSamples]
    if (fingerprint === undefined && samples.length === 0) return { level: "ok", message: "none is stored" } as const
    const { source } = yield* ownKey(fingerprint, samples)
    const another = `were stored with another key than the one in ${source}`
    if ((yield* unopened(yield* awaitedSamples)).length > 0) {
      const message = `The secrets of some unfinished tasks ${another}. Run a worker with that key, or cancel those tasks.`
      return { level: "problem", message } as const
    }
    return (yield* unopened(samples)).length > 0
      ? ({ level: "warning", message: `Some older secrets ${another}, and cannot be read.` } as const)
      : ({ level: "ok", message: `the key in ${source} is this database's` } as const)
  }).pipe(Effect.catchTag("SecretKeyError", ({ message }) => Effect.succeed({ level: "problem", message } as const)))

/** Encrypts the secrets of an encoded value, and any text in it that contains one of the `known` secrets. */
export const seal = (encoded: string, seen?: Scrubber): Stored<string, SecretKeyError> => {
  // A task that deals in no secret must not fail for want of a key because its result holds the database's password.
  const known = process.env.SNAP_SECRET_KEY ? seen?.withAmbient() : seen
  return hasOpenSecrets(encoded) || known?.isIn(encoded)
    ? Effect.map(sealingKey, ({ key }) => replaceSecrets(encoded, (secret) => encrypt(secret, key), known))
    : Effect.succeed(encoded)
}

/** A name with a secret in it, encrypted so that the same name always gives the same text. Other names stay as they are. */
export const sealName = (name: string, known: Scrubber): Stored<string, SecretKeyError> =>
  known.isIn(name) || hasOpenSecrets(name) || isSealed(name)
    ? Effect.map(sealingKey, ({ key }) => {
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
