/** Claude Code writes one reply as several lines, and repeats them in resumed sessions and sidechains. */
import { basename, sep } from "node:path"
import { digest } from "../body-digest.ts"
import { callsOf, readCharge } from "../calls.ts"
import { type Fields, fields, isFields, text } from "../digest.ts"
import { usageOfCalls } from "../price.ts"
import { PackedCalls } from "./packed-calls.ts"
import { type TranscriptReply, timeOfLine, transcriptEnding } from "./reply.ts"
import { UnnamedRequests } from "./unnamed-requests.ts"

interface Session {
  readonly id: string
  cwd: string | undefined
  /** The folder of transcripts, whose name is the working folder's with the separators lost. */
  readonly folder: string
}

interface Entry {
  readonly requestId: string | undefined
  session: Session
  at: number | undefined
  sidechain: boolean
  tokens: number
  /** Where its calls are packed. */
  readonly slot: number
  /** Another entry with the same message id. */
  readonly sibling: Entry | undefined
}

const projectFolderOf = (file: string): string => {
  const parts = file.split(sep)
  const projects = parts.lastIndexOf("projects", -3)
  return (projects === -1 ? parts.at(-2) : parts[projects + 1]) ?? ""
}

const withSiblings = (entry: Entry | undefined): Array<Entry> => {
  const entries: Array<Entry> = []
  for (let next = entry; next !== undefined; next = next.sibling) entries.push(next)
  return entries
}

/** A sidechain replays its parent's message. Where one id stands for many replies, only equal counts show a replay. */
const withoutReplays = (entries: Array<Entry>): Array<Entry> => {
  const parents = entries.filter((entry) => !entry.sidechain)
  if (parents.length === 0) return entries
  if (parents.length === 1 && entries.every((entry) => entry.requestId !== undefined || entries.length === 2))
    return parents
  const sizes = new Set(parents.map((entry) => entry.tokens))
  return entries.filter((entry) => !entry.sidechain || !sizes.has(entry.tokens))
}

/** Gathers lines from any number of files. It keeps each reply's ids and counts, and none of its content. */
export class ClaudeCodeReplies {
  readonly #byMessage = new Map<string | number, Entry>()
  readonly #sessions = new Map<string, Session>()
  readonly #calls = new PackedCalls()
  readonly #unnamed = new UnnamedRequests<Entry>()
  #slots = 0

  /** Takes a line, which need not hold a reply. Throws a pricing error if its counts are unusable. */
  add(line: Fields, file: string): void {
    const message = fields(line.message)
    if (!isFields(message.usage) || message.model === "<synthetic>") return
    const calls = callsOf(digest(message), {})
    const { totalTokens, inputTokens, outputTokens } = usageOfCalls(calls)
    const key = text(message.id) ?? text(line.uuid) ?? this.#slots
    const requestId = text(line.requestId)
    const seen = {
      session: this.#sessionOf(line, file),
      at: timeOfLine(line.timestamp),
      sidechain: line.isSidechain === true,
    }
    const sibling = this.#byMessage.get(key)
    const create = (): Entry => {
      const { session, at, sidechain } = seen
      const created = { requestId, session, at, sidechain, tokens: -1, slot: this.#slots++, sibling }
      this.#byMessage.set(key, created)
      return created
    }
    const entry =
      requestId === undefined
        ? this.#unnamed.replyOf(
            {
              messageId: String(key),
              uuid: text(line.uuid),
              parentUuid: text(line.parentUuid),
              session: seen.session.id,
              at: seen.at,
              prompt: inputTokens,
              output: outputTokens,
            },
            create,
          )
        : (withSiblings(sibling).find((other) => other.requestId === requestId) ?? create())
    // The reply belongs to where it was first written.
    const isEarlier = (seen.at ?? Number.POSITIVE_INFINITY) < (entry.at ?? Number.POSITIVE_INFINITY)
    if (entry.sidechain === seen.sidechain ? isEarlier : entry.sidechain) Object.assign(entry, seen)
    if (totalTokens <= entry.tokens) return
    entry.tokens = totalTokens
    const reportedCost = calls.length === 1 ? readCharge(line.costUSD) : undefined
    this.#calls.set(entry.slot, reportedCost ? calls.map((call) => ({ ...call, reportedCost })) : calls)
  }

  /** Each reply once, with the largest usage written for it. */
  *replies(): Generator<TranscriptReply> {
    for (const latest of this.#byMessage.values()) {
      for (const { session, at, slot } of withoutReplays(withSiblings(latest))) {
        yield {
          agent: "claude-code",
          session: session.id,
          project: session.cwd ?? session.folder,
          at,
          calls: this.#calls.get(slot),
        }
      }
    }
  }

  #sessionOf(line: Fields, file: string): Session {
    const id = text(line.sessionId) ?? basename(file).replace(transcriptEnding, "")
    const session = this.#sessions.get(id) ?? { id, cwd: undefined, folder: projectFolderOf(file) }
    this.#sessions.set(id, session)
    // A session wanders into subfolders, so its shortest working folder is the project's root.
    const cwd = text(line.cwd)
    if (cwd !== undefined && cwd.length < (session.cwd?.length ?? Number.POSITIVE_INFINITY)) session.cwd = cwd
    return session
  }
}
