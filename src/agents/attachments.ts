/** Attaching notes, results and files to tasks. */
import { existsSync, mkdirSync, rmSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import { formatBytes } from "../input/bytes.ts"
import { InputError } from "../input/error.ts"
import { jsonOrError } from "../input/json.ts"
import { readText } from "../input/text.ts"
import { type Attachment, deleteAttachments, insertAttachment, isFileAttached } from "../store/agents/attachments.ts"
import { setFields, type TaskRecord } from "../store/agents/records.ts"
import { changeEachTask, changeTask } from "../store/agents/transitions.ts"
import { afterCommit, now } from "../store/connection/database.ts"
import { isSealed, seal } from "../store/connection/vault.ts"
import { encode, maxValueDepth } from "../values/codec.ts"
import { entryOf } from "../values/maps.ts"
import { readable } from "../values/readable.ts"
import { type Actor, refuseLateWrite } from "./actor.ts"
import { inMediaFolder, locatePath, within } from "./paths.ts"
import { attachmentTypesOf, Project, vetNames } from "./project.ts"
import { invalid, missing, Refusal } from "./refusal.ts"
import { requireResultOpen } from "./results.ts"
import { requireFit } from "./step-terms.ts"

/** The most that one attachment may hold. */
const maxAttachmentBytes = 4 * 1024 * 1024

/** Something to attach. Its type supplies the `mime` and `mode` that are left out. */
export interface NewAttachment {
  readonly type: string
  readonly name?: string | undefined
  readonly content?: string | undefined
  /** An existing file to refer to. It wins over `content`. */
  readonly file?: string | undefined
  readonly mime?: string | undefined
  readonly mode?: "append" | "replace" | undefined
  readonly storeAsFile?: boolean | undefined
}

const gateTypesOf = ({ playbook }: Actor): Array<string> =>
  Object.values(playbook.file.gates ?? {}).flatMap((gates) => gates.map((gate) => gate.type))

/** Checks an attachment and fills in its defaults. It writes nothing. */
export const vetAttachment = Effect.fnUntraced(function* (actor: Actor, given: NewAttachment) {
  const project = yield* Project
  const types = attachmentTypesOf(project)
  const { type, name = "", content } = given
  const { mime = entryOf(types, type)?.mime ?? "text/plain", mode = entryOf(types, type)?.mode ?? "append" } = given
  if (type.trim() === "" || type.length > 200) return yield* invalid("type", "type must be 1 to 200 characters.")
  if (!/^[\w!#$&^.+-]+\/[\w!#$&^.+-]+(\s*;.*)?$/.test(mime))
    return yield* invalid("mime", `mime must be type/subtype, not "${mime}".`)
  if (content === undefined && given.file === undefined) return yield* missing("content", "Give content or file.")
  const size = Buffer.byteLength(content ?? "") + Buffer.byteLength(name)
  if (size > maxAttachmentBytes) {
    const limit = formatBytes(maxAttachmentBytes)
    return yield* invalid(
      "content",
      `content is ${formatBytes(size)}, over the limit of ${limit}. Save it, and attach the file.`,
    )
  }
  const file = given.file === undefined ? undefined : yield* locatePath(given.file, "file")
  if (file !== undefined && !(existsSync(file.absolute) && statSync(file.absolute).isFile())) {
    return yield* new Refusal({ code: "FILE_NOT_FOUND", field: "file", message: `There is no file ${file.absolute}.` })
  }
  if (file === undefined && content?.trim() === "" && (type.startsWith("gate/") || gateTypesOf(actor).includes(type)))
    yield* warn(`The attachment ${type} is empty. It meets its gate, but shows nothing to whoever reviews the task.`)
  const rule = { field: "type", noun: "attachment type", strictness: project.config.attachments?.unknown_key }
  const warnings = yield* vetNames(rule, [type], [...new Set([...Object.keys(types), ...gateTypesOf(actor)])])
  return {
    type,
    name,
    mime,
    mode,
    content: file ? "" : (content ?? ""),
    file: file?.name,
    storeAsFile: !file && given.storeAsFile,
    warnings,
  }
})
type Vetted = Effect.Success<ReturnType<typeof vetAttachment>>

/** The file of an attachment, if it is one that snap stored. No other is ever read or deleted. */
const mediaFile = (project: Project["Service"], { filePath }: Pick<Attachment, "filePath">): string | undefined =>
  filePath === null ? undefined : inMediaFolder(project, filePath)

/** Deletes the media files of removed attachments once the transaction has committed, and counts them. */
export const deleteMedia = Effect.fnUntraced(function* (removed: ReadonlyArray<Attachment>) {
  const project = yield* Project
  const files = new Set<string>()
  for (const attachment of removed) {
    const path = mediaFile(project, attachment)
    if (path !== undefined && !(yield* isFileAttached(attachment.filePath ?? ""))) files.add(path)
  }
  for (const path of files) yield* afterCommit(Effect.ignore(Effect.try(() => rmSync(path))))
  return files.size
})

const extensions: Readonly<Record<string, string>> = {
  "text/markdown": "md",
  "text/html": "html",
  "text/csv": "csv",
  "text/x-diff": "diff",
  "application/json": "json",
}

const writeMedia = Effect.fnUntraced(function* (
  task: TaskRecord,
  { type, mime, content }: Vetted,
  written: Array<string>,
) {
  const { paths } = yield* Project
  const stem = [task.id, type].map((part) => part.replace(/[^\w-]+/g, "_").slice(0, 64)).join("_")
  const extension = entryOf(extensions, mime) ?? (mime.startsWith("text/") ? "txt" : "bin")
  let time = yield* now
  const pathAt = (): string => join(paths.media, `${stem}_${time}.${extension}`)
  while (existsSync(pathAt())) time++
  yield* Effect.try({
    try: () => {
      mkdirSync(paths.media, { recursive: true })
      writeFileSync(pathAt(), content, { flag: "wx" })
    },
    catch: (error) =>
      new Refusal({ code: "INVALID_PATH", message: `Cannot write to ${paths.media}: ${String(error)}` }),
  })
  written.push(pathAt())
  return within(paths.root, pathAt()) ?? pathAt()
})

/** Keeps a result where dependents read it. The attachment shows it with its secrets masked. */
const keepResult = Effect.fnUntraced(function* (task: TaskRecord, given: Vetted) {
  const isJson =
    given.file === undefined && (task.outputSchema !== null || /^application\/(.*\+)?json\b/.test(given.mime))
  const parsed = isJson
    ? jsonOrError(given.content, { name: "The result", maxDepth: maxValueDepth - 1 })
    : (given.file ?? given.content)
  const isText = parsed instanceof InputError
  const value = isText ? given.content : parsed
  yield* requireFit(task, value, isText ? `${parsed.message}, so it was read as text.` : undefined)
  const result = yield* seal(encode(value, "result"))
  yield* setFields([task.num], { result })
  return {
    ...given,
    content: isSealed(result) ? JSON.stringify(readable(result)) : given.content,
    warnings:
      isText && task.runId !== null && task.outputSchema === null
        ? [`${parsed.message}. Code tasks will get it as text.`]
        : [],
  }
})

/** Stores a checked attachment, and names in `written` any file that it made. */
export const addAttachment = Effect.fnUntraced(function* (
  task: TaskRecord,
  vetted: Vetted,
  written: Array<string> = [],
) {
  const given =
    vetted.type === "result" && task.name === null ? yield* keepResult(task, vetted) : { ...vetted, warnings: [] }
  const { type, name, mime } = given
  const replaced = given.mode === "replace" ? yield* deleteAttachments(task.num, type) : []
  const filePath = given.storeAsFile ? yield* writeMedia(task, given, written) : (given.file ?? null)
  const sequence = yield* insertAttachment({
    taskNum: task.num,
    type,
    name,
    mime,
    filePath,
    content: filePath ? "" : given.content,
  })
  yield* deleteMedia(replaced)
  yield* setFields([task.num], {})
  return {
    task: task.id,
    type,
    sequence,
    name,
    mime,
    file: filePath,
    warnings: [...vetted.warnings, ...given.warnings],
  }
})

const attachToEach = Effect.fnUntraced(function* (actor: Actor, tasks: ReadonlyArray<TaskRecord>, vetted: Vetted) {
  for (const task of tasks) {
    yield* refuseLateWrite(actor, task)
    if (vetted.type === "result") yield* requireResultOpen(actor, task, vetted)
  }
  const written: Array<string> = []
  return yield* Effect.onError(
    Effect.forEach(tasks, (task) => addAttachment(task, vetted, written)),
    () => Effect.forEach(written, (path) => Effect.sync(() => rmSync(path, { force: true })), { discard: true }),
  )
})

/** Attaches the same thing to each task, or to none. Anyone may, but for an agent that has lost the task, and but for a result. */
export const attach = Effect.fnUntraced(function* (
  actor: Actor,
  references: ReadonlyArray<string>,
  given: NewAttachment,
) {
  const vetted = yield* vetAttachment(actor, given)
  return yield* changeEachTask(new Set(references), (tasks) => attachToEach(actor, tasks, vetted))
})

/** Removes a task's attachments of one type. */
export const detach = (actor: Actor, reference: string, type: string, deleteFiles = false) =>
  changeTask(
    reference,
    Effect.fnUntraced(function* (task: TaskRecord) {
      yield* refuseLateWrite(actor, task)
      if (type === "result") yield* requireResultOpen(actor, task)
      const removed = yield* deleteAttachments(task.num, type)
      if (removed.length > 0)
        yield* setFields([task.num], type === "result" && task.name === null ? { result: null } : {})
      return { count: removed.length, files: deleteFiles ? yield* deleteMedia(removed) : 0 }
    }),
  )

/** The text of an attachment that was read with its content; `undefined` for a file that snap only refers to. */
export const contentOf = (attachment: Attachment): Effect.Effect<string | undefined, never, Project> =>
  Project.use((project) => {
    if (attachment.filePath === null) return Effect.succeed(attachment.content ?? undefined)
    const path = mediaFile(project, attachment)
    return path === undefined
      ? Effect.undefined
      : Effect.orElseSucceed(readText(path, { maxBytes: maxAttachmentBytes }), () => undefined)
  })
