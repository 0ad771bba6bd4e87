/** The bytes of a file, of standard input or of a buffer: unpacked if gzip or Zstandard, and never more than a limit. */
import { createReadStream } from "node:fs"
import { InputError, inputError } from "./error.ts"

/** A path, `"-"` for standard input, or bytes already in hand. */
export type Input = string | Uint8Array

/** How to read an {@link Input}. */
export interface ReadOptions {
  /** What messages call the input. By default, its path. */
  readonly name?: string | undefined
  /** The most bytes to accept, counted after unpacking. */
  readonly maxBytes?: number | undefined
}

/** The default limit on input that is held in memory whole. */
export const defaultMaxBytes = 256 * 1024 * 1024

/** What messages call the input. */
export const nameOf = (input: Input, options: ReadOptions = {}): string =>
  options.name ?? (typeof input !== "string" ? "input" : input === "-" ? "standard input" : input)

/** A size as people write it: "64 MB". */
export const formatBytes = (bytes: number): string =>
  bytes >= 2 ** 20
    ? `${+(bytes / 2 ** 20).toFixed(1)} MB`
    : bytes >= 1024
      ? `${+(bytes / 1024).toFixed(1)} KB`
      : `${bytes} bytes`

async function* rawChunks(input: Input): AsyncGenerator<Uint8Array> {
  if (typeof input !== "string") yield input
  else yield* input === "-" ? process.stdin : createReadStream(input, { highWaterMark: 256 * 1024 })
}

/** A pipe may deliver a byte at a time, so the opening chunks are joined until they can show what the input is. */
async function* withWholeOpening(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let opening: Uint8Array | undefined = new Uint8Array()
  for await (const chunk of chunks) {
    if (opening === undefined) {
      yield chunk
      continue
    }
    opening = opening.length === 0 ? chunk : Buffer.concat([opening, chunk])
    if (opening.length < 64) continue
    yield opening
    opening = undefined
  }
  if (opening?.length) yield opening
}

/** A Zstandard file opens with a frame of data, or with one to skip. */
const isZstandard = (opening: Uint8Array): boolean =>
  /^(28b52ffd|5.2a4d18)/.test(Buffer.from(opening.subarray(0, 4)).toString("hex"))

async function* unpacked(chunks: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  const first = await chunks.next()
  if (first.done) return
  const all = (async function* () {
    try {
      yield first.value
      yield* chunks
    } finally {
      await chunks.return(undefined)
    }
  })()
  const isGzip = first.value[0] === 0x1f && first.value[1] === 0x8b
  if (!isGzip && !isZstandard(first.value)) return yield* all
  const [zlib, { pipeline }] = await Promise.all([import("node:zlib"), import("node:stream")])
  const unpack = isGzip ? zlib.createGunzip : zlib.createZstdDecompress
  if (unpack === undefined) throw new Error("this runtime cannot unpack Zstandard")
  // A failure anywhere in the pipeline also ends the iteration, which is where it is reported.
  yield* withWholeOpening(pipeline(all, unpack({ chunkSize: 256 * 1024 }), () => {}))
}

const explain = (name: string, error: unknown): InputError => {
  if (error instanceof InputError) return error
  const code = error instanceof Error && "code" in error ? String(error.code) : ""
  const said = error instanceof Error ? error.message : String(error)
  if (code === "ENOENT" || code === "ENOTDIR") return inputError(name, "missing", "no such file")
  if (code === "EISDIR") return inputError(name, "folder", "this is a folder, and a file is needed")
  if (code === "EACCES" || code === "EPERM") return inputError(name, "unreadable", "no permission to read it")
  if (code.startsWith("ZSTD_")) return inputError(name, "damaged", `the Zstandard data is damaged (${said})`)
  if (code.startsWith("Z_")) return inputError(name, "damaged", `the gzip data is damaged or cut off (${said})`)
  return inputError(name, "unreadable", `cannot be read (${said})`)
}

/** Streams the input. The first chunk has at least 64 bytes if the input does. Throws {@link InputError}. */
export async function* byteChunks(input: Input, options: ReadOptions = {}): AsyncGenerator<Uint8Array> {
  const name = nameOf(input, options)
  const limit = options.maxBytes ?? defaultMaxBytes
  let size = 0
  try {
    for await (const chunk of unpacked(withWholeOpening(rawChunks(input)))) {
      size += chunk.length
      if (size > limit) throw inputError(name, "too-large", `holds more than the limit of ${formatBytes(limit)}`)
      yield chunk
    }
  } catch (error) {
    throw explain(name, error)
  }
}
