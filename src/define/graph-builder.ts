/** Collects the tasks that a workflow or a handler adds. */
import { type CodeDraft, type Draft, draftLabel } from "../graph/draft.ts"
import { toleratedAmong } from "../graph/tolerance.ts"
import { replaceReferences, usesIn } from "../values/references.ts"
import { agentDraft, checkInput, codeDrafter } from "./drafts.ts"
import { nodeFor } from "./node.ts"
import { type Registered, registered } from "./registry.ts"
import type { AgentTaskOptions, EnqueueOptions, TaskNode } from "./types.ts"

const maxGraphSize = 1_000_000

const taskId = /[0-9a-f]{8}-[0-9a-f-]{27}/g

/** What the task is given to work on. */
const contentOf = (draft: Draft): string =>
  draft.name === undefined ? `${draft.title} ${draft.description}` : draft.input

const addWarning = (draft: Draft, text: string): void =>
  void Object.assign(draft, { warnings: [...new Set(draft.warnings).add(text)] })

const idInPlaceOfResult = (where: string, source: Draft): string =>
  `${where} holds node.id of "${draftLabel({ ...source, key: undefined })}", which is that task's own id and not a part of its result. To pass the result's id, write field(node, "id").`

export class GraphBuilder {
  readonly drafts: Array<Draft> = []
  /** The definitions that the graph uses. */
  readonly tasks = new Set<Registered>()
  private readonly unchecked: Array<readonly [Registered, CodeDraft]> = []
  private readonly keyed = new Map<string, Draft>()
  /** The drafts whose nodes were asked for their `id`, which is easily taken for the result's. */
  private readonly idsRead = new Map<string, Draft>()

  readonly add = (definition: object, input?: unknown, options?: EnqueueOptions): TaskNode<never, never> => {
    const task = registered(definition)
    const draft = codeDrafter(task.options, options)(input, new Set())
    this.tasks.add(task)
    if (task.options.input !== undefined) this.unchecked.push([task, draft])
    return this.include(draft)
  }

  readonly agent = (options: AgentTaskOptions): TaskNode<never, never> => this.include(agentDraft(options))

  private include(draft: Draft): TaskNode<never, never> {
    const first = draft.key === undefined ? undefined : this.keyed.get(draft.key)
    if (first !== undefined) {
      if (first.name !== draft.name)
        throw new TypeError(`The key "${draft.key}" is given to two different kinds of task in one graph.`)
      if (contentOf(first) !== contentOf(draft))
        addWarning(first, `Its key "${draft.key}" was given again with another input, and that task was not added.`)
      return this.nodeOf(first)
    }
    if (this.drafts.length >= maxGraphSize) throw new RangeError(`A graph holds at most ${maxGraphSize} tasks.`)
    if (draft.key !== undefined) this.keyed.set(draft.key, draft)
    for (const source of this.idsIn(contentOf(draft))) addWarning(draft, idInPlaceOfResult("Its input", source))
    this.drafts.push(draft)
    return this.nodeOf(draft)
  }

  private nodeOf(draft: Draft): TaskNode<never, never> {
    return nodeFor(draft.id, () => {
      this.idsRead.set(draft.id, draft)
      return draft.id
    })
  }

  private idsIn(encoded: string): Array<Draft> {
    if (this.idsRead.size === 0) return []
    return (replaceReferences(encoded, () => "").match(taskId) ?? []).flatMap((id) => this.idsRead.get(id) ?? [])
  }

  /** Takes in what the workflow or the handler returned: it may hold the same slip, and says what must succeed. */
  checkResult(encoded: string): void {
    this.markTolerated(encoded)
    for (const source of this.idsIn(encoded)) addWarning(source, idInPlaceOfResult("The returned value", source))
  }

  private markTolerated(result: string): void {
    const { needed, settled } = usesIn(result)
    for (const draft of this.drafts)
      if (draft.name !== undefined && draft.follows?.length)
        for (const id of usesIn(draft.input).settled) settled.add(id)
    if (settled.size === 0) return
    for (const draft of toleratedAmong(this.drafts, settled, needed)) Object.assign(draft, { tolerated: true })
  }

  /** Refuses inputs that do not fit their schemas. */
  async checkInputs(): Promise<void> {
    for (const [task, draft] of this.unchecked) await checkInput(task, draft)
  }
}
