/**
 * How inputs, results and checkpoints are written down: as JSON, with `{"$snap": kind, "value": …}` for what JSON
 * lacks. Plain data stays plain JSON, which SQL and agents can read. Every task's process loads this file, so it
 * imports nothing.
 */

/** What is shown in place of a secret. */
export const mask = "[secret]"

export const maxValueBytes = 32 * 1024 * 1024
export const maxValueDepth = 200
const tooLargeProblem = `it is over ${maxValueBytes / 2 ** 20} MiB; keep it in a file and pass the name`

/** Marks a reference to another task's result. Its value is that task's id. */
export const nodeMark: unique symbol = Symbol.for("snap.node")
/** On a node that stands for one part of a result, the keys that lead to it. */
export const pathMark: unique symbol = Symbol.for("snap.path")
/** Marks a wrapped secret. Its value is a function that gives the secret. */
export const secretMark: unique symbol = Symbol.for("snap.secret")

/** A value holds something that cannot be stored. `path` says where. */
export class UnstorableValueError extends Error {
  override readonly name = "UnstorableValueError"
  readonly _tag = "UnstorableValueError"
  /** Trying again would give the same value. */
  readonly retryable = false
  readonly path: string
  constructor(path: string, problem: string) {
    super(`Cannot store ${path}: ${problem}.`)
    this.path = path
  }
}

export type Json = null | boolean | number | string | Array<Json> | { [key: string]: Json }

const credential = /passw(or)?d|passphrase|secret(?!ar|ion)|api[-_ ]?key|private[-_ ]?key|authorization/i

/** Whether a field is a credential. A number under a name such as `max_token` is a count, and a switch is no secret. */
export const isSensitive = (key: string, value: unknown): boolean =>
  value !== null &&
  value !== undefined &&
  typeof value !== "boolean" &&
  key.length >= 5 &&
  (credential.test(key) || (typeof value !== "number" && /token$/i.test(key)))

const byteArrays = {
  Uint8Array,
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
}
const isByteArrayKind = (kind: string): kind is keyof typeof byteArrays => Object.hasOwn(byteArrays, kind)

/** Only a program that already uses Effect has a Redacted, so only it pays for loading the module. */
const loadRedacted = (): typeof import("effect/Redacted") =>
  process.getBuiltinModule("node:module").createRequire(import.meta.url)("effect/Redacted")

const tagged = (kind: string, value: Json): Json => ({ $snap: kind, value })
const tagBytes = '{"$snap":"","value":}'.length

/** An object that takes this many bytes is encoded once, however often a value holds it. */
const rememberedBytes = 1024

interface Remembered {
  readonly json: Json
  /** How deep it lay. Further down, it might be nested too deep. */
  readonly depth: number
  bytes: number
  isRough: boolean
}

const describePath = (root: string, keys: ReadonlyArray<string | number>): string =>
  keys
    .slice(0, 12)
    .reduce<string>(
      (path, key) =>
        typeof key === "string" && /^[A-Za-z_$][\w$]*$/.test(key)
          ? `${path}.${key}`
          : `${path}[${JSON.stringify(key)}]`,
      root,
    ) + (keys.length > 12 ? "…" : "")

class Encoder {
  private readonly keys: Array<string | number> = []
  private readonly ancestors: Array<object> = []
  private readonly root: string
  private readonly references: Set<string> | undefined
  /** The text will have at least this many bytes, so a value that is too large is refused before it is written out. */
  private bytes = 0
  private remembered: Map<object, Remembered> | undefined

  constructor(root: string, references: Set<string> | undefined) {
    this.root = root
    this.references = references
  }

  value(value: unknown): Json {
    switch (typeof value) {
      case "string":
        this.count(value.length + 2)
        return value
      case "boolean":
        this.count(4)
        return value
      case "number":
        if (Object.is(value, -0)) return this.leaf("number", "-0")
        if (!Number.isFinite(value)) return this.leaf("number", String(value))
        this.count(1)
        return value
      case "bigint":
        return this.leaf("bigint", String(value))
      case "undefined":
        return this.leaf("undefined", null)
      case "object":
        if (value !== null) return this.again(value) ?? this.descend(value)
        this.count(4)
        return null
      default:
        return this.refuse(`it is a ${typeof value}`)
    }
  }

  private count(bytes: number): void {
    this.bytes += bytes
    if (this.bytes > maxValueBytes) this.refuse(tooLargeProblem, this.root)
  }

  private leaf(kind: string, text: string | null): Json {
    this.count(tagBytes + kind.length + (text?.length ?? 0))
    return tagged(kind, text)
  }

  private binary(kind: string, bytes: Buffer): Json {
    this.count(Math.floor((bytes.length * 4) / 3))
    return tagged(kind, bytes.toString("base64"))
  }

  private descend(value: object): Json {
    const depth = this.ancestors.length
    if (this.ancestors.includes(value)) return this.refuse("it contains itself")
    if (depth >= maxValueDepth) return this.refuse(`it is nested over ${maxValueDepth} deep`)
    const before = this.bytes
    this.count(1)
    this.ancestors.push(value)
    const json = this.object(value)
    this.ancestors.pop()
    const bytes = this.bytes - before
    if (bytes >= rememberedBytes) {
      this.remembered ??= new Map()
      this.remembered.set(value, { json, depth, bytes, isRough: bytes < rememberedBytes * 64 })
    }
    return json
  }

  private again(value: object): Json | undefined {
    const known = this.remembered?.get(value)
    if (known === undefined || this.ancestors.length > known.depth) return undefined
    // The count leaves out digits and escapes, and repetition would multiply that error.
    if (known.isRough) known.bytes = Buffer.byteLength(JSON.stringify(known.json))
    known.isRough = false
    this.count(known.bytes)
    return known.json
  }

  private refuse(problem: string, path = describePath(this.root, this.keys)): never {
    const error = new UnstorableValueError(path, problem)
    // The frames of the descent would crowd the caller's out of the stack.
    Error.captureStackTrace(error, encode)
    throw error
  }

  private field(key: string | number, value: unknown): Json {
    this.count(1)
    this.keys.push(key)
    const json = this.value(value)
    this.keys.pop()
    return typeof key === "string" && isSensitive(key, value) ? tagged("secret", json) : json
  }

  private entries(entries: Iterable<readonly [unknown, unknown]>): Json {
    return Array.from(entries, ([key, value], index) => [
      this.field(index, key),
      this.field(typeof key === "string" ? key : index, value),
    ])
  }

  private object(value: object): Json {
    if (Array.isArray(value)) return Array.from(value, (item, index) => this.field(index, item))
    if (nodeMark in value) {
      const id = String(value[nodeMark])
      if (this.references === undefined) return this.refuse("it is a node, whose result is not known here")
      this.references.add(id)
      const path: unknown = Reflect.get(value, pathMark)
      return Array.isArray(path) ? { $snap: "node", value: id, path } : tagged("node", id)
    }
    if (secretMark in value && typeof value[secretMark] === "function") {
      return tagged("secret", this.value(value[secretMark]()))
    }
    const prototype = Object.getPrototypeOf(value)
    if (prototype !== Object.prototype && prototype !== null) return this.instance(value)

    if (Object.hasOwn(value, "$snap") || Object.hasOwn(value, "__proto__"))
      return tagged("object", this.entries(Object.entries(value)))
    const json: Record<string, Json> = {}
    for (const key of Object.keys(value)) {
      this.count(key.length + 3)
      json[key] = this.field(key, Reflect.get(value, key))
    }
    return json
  }

  private instance(value: object): Json {
    if (value instanceof Date) return this.leaf("Date", Number.isNaN(value.getTime()) ? null : value.toISOString())
    if (value instanceof Map) return tagged("Map", this.entries(value))
    if (value instanceof Set) return tagged("Set", this.object([...value]))
    if (value instanceof URL) return this.leaf("URL", value.href)
    if (value instanceof RegExp) return tagged("RegExp", this.object([value.source, value.flags]))
    if (value instanceof ArrayBuffer) return this.binary("ArrayBuffer", Buffer.from(value))
    const kind = value.constructor?.name ?? "object"
    if (ArrayBuffer.isView(value) && (kind === "Buffer" || isByteArrayKind(kind))) {
      return this.binary(kind, Buffer.from(value.buffer, value.byteOffset, value.byteLength))
    }
    if ("~effect/Redacted" in value) {
      const Redacted = loadRedacted()
      if (Redacted.isRedacted(value)) return tagged("redacted", this.value(Redacted.value(value)))
    }
    return this.refuse(
      value instanceof Promise
        ? "it is a Promise; await it first"
        : `it is an instance of ${kind}, which would lose its methods; use a plain object`,
    )
  }
}

/**
 * Writes a value down, with its secrets marked but still readable. `root` names it in errors. Nodes are allowed
 * only where `references` is given, which collects their ids.
 */
export const encode = (value: unknown, root: string, references?: Set<string>): string => {
  const text = JSON.stringify(new Encoder(root, references).value(value))
  if (isTooLarge(text)) throw tooLarge(root)
  return text
}

export const isTooLarge = (text: string): boolean =>
  text.length * 3 > maxValueBytes && Buffer.byteLength(text) > maxValueBytes

export const tooLarge = (root: string): UnstorableValueError => new UnstorableValueError(root, tooLargeProblem)

const pairs = (json: Json): Array<[unknown, unknown]> =>
  Array.isArray(json)
    ? json.map((pair) => (Array.isArray(pair) ? [revive(pair[0]), revive(pair[1])] : [pair, null]))
    : []

const bytesOf = (base64: Json): ArrayBuffer => Uint8Array.from(Buffer.from(String(base64), "base64")).buffer

const reviveTagged = (kind: string, value: Json): unknown => {
  switch (kind) {
    case "undefined":
      return undefined
    case "number":
      return Number(value)
    case "bigint":
      return BigInt(String(value))
    case "Date":
      return new Date(String(value))
    case "URL":
      return new URL(String(value))
    case "RegExp":
      return Array.isArray(value) ? new RegExp(String(value[0]), String(value[1])) : undefined
    case "Map":
      return new Map(pairs(value))
    case "Set":
      return new Set(Array.isArray(value) ? value.map(revive) : [])
    case "object":
      return Object.fromEntries(pairs(value))
    case "secret":
      return revive(value)
    case "redacted":
      return loadRedacted().make(revive(value))
    case "sealed":
      return mask
    case "node":
      return `[result of ${value}]`
    case "ArrayBuffer":
      return bytesOf(value)
    case "Buffer":
      return Buffer.from(bytesOf(value))
    default:
      if (isByteArrayKind(kind)) return new byteArrays[kind](bytesOf(value))
      throw new TypeError(`A stored value is of the unknown kind "${kind}"; a newer snap may have written it.`)
  }
}

const revive = (json: Json | undefined): unknown => {
  if (typeof json !== "object" || json === null) return json
  if (Array.isArray(json)) return json.map(revive)
  if (typeof json.$snap === "string") return reviveTagged(json.$snap, json.value ?? null)
  return Object.fromEntries(Object.entries(json).map(([key, field]) => [key, revive(field)]))
}

/** Reads a value back. A secret that is still sealed reads as {@link mask}. */
export const decode = (text: string): unknown =>
  text.includes('"$snap"') ? revive(JSON.parse(text)) : JSON.parse(text)

/** One part of an encoded value, or `undefined` if it has none there. A part of a secret is a secret. */
export const partOf = (json: Json | undefined, path: ReadonlyArray<string | number>): Json | undefined => {
  const [key, ...rest] = path
  if (key === undefined) return json
  if (typeof json !== "object" || json === null) return undefined
  if (Array.isArray(json) || typeof json.$snap !== "string")
    return Object.hasOwn(json, key) ? partOf(Reflect.get(json, key), rest) : undefined
  if (json.$snap === "sealed") return json
  if (json.$snap === "secret") {
    const part = partOf(json.value, path)
    return part === undefined ? undefined : tagged("secret", part)
  }
  const entries = json.$snap === "object" && Array.isArray(json.value) ? json.value : []
  const entry = entries.find((pair) => Array.isArray(pair) && pair[0] === String(key))
  return Array.isArray(entry) ? partOf(entry[1], rest) : undefined
}
