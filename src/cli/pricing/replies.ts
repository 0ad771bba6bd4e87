/** The replies in a file, whichever way it holds them: JSON, a JSON array, JSON Lines or an event stream. */
import { defaultMaxBytes, formatBytes, nameOf } from "../../input/bytes.ts"
import { InputError, inputError } from "../../input/error.ts"
import { jsonOrError } from "../../input/json.ts"
import { type Line, lineBatches, parseJsonLine } from "../../input/lines.ts"
import { fields } from "../../pricing/digest.ts"
import { isEventStream, isStreamEvent, StreamDigest } from "../../pricing/stream-digest.ts"

/** A reply and its place in the file, or a line that holds none. */
export type Entry =
  | { readonly where: string; readonly body: unknown; readonly error?: undefined }
  | { readonly where: string; readonly error: InputError }

/** Joins the events of a stream that was saved as JSON into one reply, and lets whole replies through. */
async function* joinEvents(entries: AsyncIterable<Entry> | Iterable<Entry>): AsyncGenerator<Entry> {
  let open: { readonly where: string; readonly stream: StreamDigest } | undefined
  function* close(): Generator<Entry> {
    if (open !== undefined) yield* repliesOf(open.stream, open.where)
    open = undefined
  }
  for await (const entry of entries) {
    if (entry.error !== undefined) {
      yield entry
    } else if (isStreamEvent(entry.body)) {
      open ??= { where: entry.where, stream: new StreamDigest() }
      open.stream.add(entry.body)
    } else {
      // Gemini's last chunk looks like a whole reply.
      const endsStream = open !== undefined && fields(entry.body).usageMetadata !== undefined
      if (endsStream) open?.stream.add(entry.body)
      yield* close()
      if (!endsStream) yield entry
    }
  }
  yield* close()
}

const repliesOf = (stream: StreamDigest, where: string): Array<Entry> => {
  const reply = stream.finish()
  return (reply.steps ?? [reply]).map((body) => ({ where, body }))
}

async function* linesOf(input: string): AsyncGenerator<Line> {
  for await (const batch of lineBatches(input)) yield* batch
}

async function* chained(first: ReadonlyArray<Line>, rest: AsyncIterable<Line>): AsyncGenerator<Line> {
  yield* first
  yield* rest
}

async function* jsonLineEntries(lines: AsyncIterable<Line>, name: string): AsyncGenerator<Entry> {
  for await (const line of lines) {
    if (line.text.trim() === "") continue
    const parsed = parseJsonLine(line, { name })
    const where = `line ${line.line}`
    if (parsed.error !== undefined) yield { where, error: parsed.error }
    else yield* itemsOf(parsed.value, where)
  }
}

const itemsOf = (value: unknown, where: string): Array<Entry> =>
  Array.isArray(value)
    ? value.map((body, index) => ({ where: `${where}, item ${index + 1}`, body }))
    : [{ where, body: value }]

const wholeDocument = async (lines: AsyncIterable<Line>, name: string): Promise<unknown> => {
  let text = ""
  for await (const line of lines) {
    text += `${line.text}\n`
    if (text.length > defaultMaxBytes)
      throw inputError(name, "too-large", `is over the limit of ${formatBytes(defaultMaxBytes)}; save it as JSON Lines`)
  }
  const value = jsonOrError(text, { name })
  if (value instanceof InputError) throw value
  return value
}

const isWholeValue = (line: Line | undefined): boolean =>
  /^\s*[[{]/.test(line?.text ?? "") && !(jsonOrError(line?.text ?? "") instanceof InputError)

/** Streams the replies in a file, or in standard input for "-". Throws `InputError`. */
export async function* readReplies(input: string): AsyncGenerator<Entry> {
  const name = nameOf(input)
  const rest = linesOf(input)
  const opening: Array<Line> = []
  const filled: Array<Line> = []
  while (filled.length < 3) {
    const next = await rest.next()
    if (next.done) break
    opening.push(next.value)
    if (next.value.text.trim() !== "") filled.push(next.value)
  }
  const lines = chained(opening, rest)
  const [first, second, third] = filled
  if (first === undefined)
    throw inputError(name, "syntax", "is empty; it should hold a reply as JSON, JSON Lines or an event stream")
  if (isEventStream(first.text)) {
    const stream = new StreamDigest()
    for await (const line of lines) stream.push(`${line.text}\n`)
    yield* repliesOf(stream, `line ${first.line}`)
  } else if (
    isWholeValue(first) ||
    (isWholeValue(second) && first.text.trim() !== "[" && (third === undefined || isWholeValue(third)))
  ) {
    yield* joinEvents(jsonLineEntries(lines, name))
  } else {
    yield* joinEvents(itemsOf(await wholeDocument(lines, name), `line ${first.line}`))
  }
}
