/** Gemini CLI writes a message again whenever it changes, and copies a whole older session when it resumes one. */
import { readFileSync } from "node:fs"
import { basename, dirname, join, resolve } from "node:path"
import { digest } from "../body-digest.ts"
import { callsOf } from "../calls.ts"
import { type Fields, fields, isFields, list, text } from "../digest.ts"
import { type TranscriptReply, timeOfLine } from "./reply.ts"

/** Whether an entry is a session's head, a whole session, a change to one, or a message of the model. */
export const isGeminiEntry = (entry: Fields): boolean =>
  entry.type === "gemini" || entry.projectHash !== undefined || entry.$set !== undefined

/** The messages in an entry that have counts. One that was rewound later stays in the file, and was paid for. */
export const geminiMessages = (entry: Fields): Array<Fields> =>
  [entry, ...list(entry.messages), ...list(fields(entry.$set).messages)]
    .map(fields)
    .filter((message) => message.type === "gemini" && isFields(message.tokens))

/** A project's folder of chats has a file beside it that names the project. Older ones are named by a hash. */
const projectRootOf = (chats: string): string | undefined => {
  try {
    return text(readFileSync(join(dirname(chats), ".project_root"), "utf8"))
  } catch {
    return undefined
  }
}

/** One file. `counted` has the ids of the messages that any file has given. */
export class GeminiSession {
  readonly #file: string
  readonly #counted: Set<string>
  #place: Pick<TranscriptReply, "session" | "project"> | undefined

  constructor(file: string, counted: Set<string>) {
    this.#file = file
    this.#counted = counted
  }

  /** Takes the first entry, which names the session. A subagent's file is in a folder named for its parent. */
  open(head: Fields): Pick<TranscriptReply, "session" | "project"> {
    if (this.#place !== undefined) return this.#place
    const folder = dirname(resolve(this.#file))
    const isBelowParent = head.kind === "subagent" && basename(dirname(folder)) === "chats"
    this.#place = {
      session: isBelowParent ? basename(folder) : (text(head.sessionId) ?? basename(this.#file)),
      project: projectRootOf(isBelowParent ? dirname(folder) : folder) ?? text(head.projectHash) ?? "",
    }
    return this.#place
  }

  /** The reply, unless it has been counted. Throws a pricing error if its counts are unusable. */
  add(message: Fields): Array<TranscriptReply> {
    const key = text(message.id) ?? JSON.stringify([message.timestamp, message.tokens])
    if (this.#counted.has(key)) return []
    this.#counted.add(key)
    const tokens = fields(message.tokens)
    const usageMetadata = {
      promptTokenCount: tokens.input,
      candidatesTokenCount: tokens.output,
      cachedContentTokenCount: tokens.cached,
      thoughtsTokenCount: tokens.thoughts,
      toolUsePromptTokenCount: tokens.tool,
      totalTokenCount: tokens.total,
    }
    const calls = callsOf(digest({ usageMetadata }), { model: text(message.model) })
    return [{ agent: "gemini-cli", ...this.open({}), at: timeOfLine(message.timestamp), calls }]
  }
}
