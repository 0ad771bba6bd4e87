/** Nodes: what stands for a task's result while a graph is built. */
import { nodeMark, pathMark } from "../values/codec.ts"
import type { Settled } from "../values/outcome.ts"
import { type FieldPath, toOutcome } from "../values/references.ts"
import type { TaskNode } from "./types.ts"

const hasNoValue = (): never => {
  throw new TypeError(
    'A node has no value while the graph is built. Put it in an input, or pass one part of it with field(node, "name").',
  )
}

/** Types are not checked when a file is run, and `node.name` or `{ ...node }` would silently give nothing. */
export const nodeFor = (id: string, readId: () => string, path?: FieldPath): TaskNode<never, never> =>
  new Proxy(
    { id, [nodeMark]: id, [pathMark]: path },
    {
      get: (node, key) => {
        if (key === "id") return readId()
        return key === "then" || typeof key === "symbol" ? Reflect.get(node, key) : hasNoValue()
      },
      ownKeys: hasNoValue,
    },
  )

/** A node for one field of a task's result, or for one item of a list: `flow.add(invoice, field(customer, "id"))`. */
export const field = <Result extends object, Key extends keyof Result & (string | number), Failure = unknown>(
  node: TaskNode<Result, Failure>,
  key: Key,
): TaskNode<Result[Key], Failure> => {
  if (!(nodeMark in Object(node)) || !(typeof key === "string" || Number.isSafeInteger(key))) {
    throw new TypeError('field() takes a node and a name or an index, as in field(customer, "id").')
  }
  const path: FieldPath = Reflect.get(node, pathMark) ?? []
  return nodeFor(node[nodeMark], () => node.id, [...path, key])
}

/** A node for a task's outcome, success or not. What takes it waits for the task to end, and is not skipped. */
export const settled = <Result, Failure = unknown>(
  node: TaskNode<Result, Failure>,
): TaskNode<Settled<Result, Failure>, never> => {
  if (!(nodeMark in Object(node)))
    throw new TypeError("settled() takes one node. For a list, write nodes.map(settled).")
  const path: FieldPath = Reflect.get(node, pathMark) ?? []
  if (path.includes(toOutcome)) throw new TypeError("settled() was given a node that is settled already.")
  return nodeFor(node[nodeMark], () => node.id, [...path, toOutcome])
}
