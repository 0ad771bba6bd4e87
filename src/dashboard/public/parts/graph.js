/** A dependency graph: laid out by dagre, with links for nodes and SVG for edges. */
import { Graph as Layout, layout } from "@dagrejs/dagre"
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks"
import { counted, hasCost, number, sum, total } from "../format.js"
import { html } from "../html.js"
import { here, link, params, taskLink } from "../router.js"
import { useSize } from "../size.js"
import { Icon } from "./icon.js"
import { TaskLabel, took } from "./rows.js"
import { countIn, StatusBar, StatusCounts, statusWord } from "./status.js"

/** @typedef {import("../../api/reads.ts").Reads["graph"]} Drawing */
/** @typedef {{ x: number, y: number }} Point */

const [nodeWidth, taskHeight, foldHeight] = [192, 56, 76]

/**
 * @param {Drawing} drawing
 * @param {boolean} isDownward
 */
const arrange = ({ tasks, folds, edges }, isDownward) => {
  const graph = new Layout()
  graph.setGraph({ rankdir: isDownward ? "TB" : "LR", nodesep: 22, ranksep: 42, edgesep: 8, marginx: 20, marginy: 24 })
  for (const { node } of tasks) graph.setNode(node, { width: nodeWidth, height: taskHeight })
  for (const { node } of folds) graph.setNode(node, { width: nodeWidth, height: foldHeight })
  for (const { from, to } of edges) graph.setEdge(from, to, {})
  layout(graph)

  /** @type {(node: string) => Point & { width: number, height: number }} */
  const boxOf = (node) => graph.node(node)
  /** The middle of the side at which edges leave (1) or arrive (-1). @type {(node: string, side: number) => Point} */
  const port = (node, side) => {
    const { x, y, width, height } = boxOf(node)
    return isDownward ? { x, y: y + (side * height) / 2 } : { x: x + (side * width) / 2, y }
  }
  /** @type {(a: Point, b: Point) => string} */
  const curve = (a, b) => {
    const [x, y] = [(a.x + b.x) / 2, (a.y + b.y) / 2]
    return isDownward ? `C${a.x},${y} ${b.x},${y} ${b.x},${b.y}` : `C${x},${a.y} ${x},${b.y} ${b.x},${b.y}`
  }
  const paths = edges.map(({ from, to }) => {
    /** @type {Point[]} */
    const bends = graph.edge(from, to).points.slice(1, -1)
    // Every second point lies among other nodes, and the edge must run straight for as long as it passes them.
    const half = (isDownward ? taskHeight : nodeWidth) / 2
    // Folds can depend on each other, and then one of the edges runs backwards.
    const way = Math.sign(isDownward ? boxOf(to).y - boxOf(from).y : boxOf(to).x - boxOf(from).x)
    const [start, end, reach] = [port(from, way), port(to, -way), half * way]
    const passes = bends
      .filter((_, index) => index % 2 === 1)
      .flatMap(({ x, y }) => [-reach, reach].map((by) => (isDownward ? { x, y: y + by } : { x: x + by, y })))
    return [...passes, end].reduce(
      (path, point, index) => path + curve(passes[index - 1] ?? start, point),
      `M${start.x},${start.y}`,
    )
  })
  /** @param {string} node */
  const placeOf = (node) => {
    const { x, y, width, height } = boxOf(node)
    return { left: `${x - width / 2}px`, top: `${y - height / 2}px`, width: `${width}px`, height: `${height}px` }
  }
  const { width = 0, height = 0 } = graph.graph()
  return { width, height, paths, placeOf }
}

/** @param {{ task: Drawing["tasks"][number], place: object, isFocus: boolean }} props */
const TaskNode = ({ task, place, isFocus }) => {
  const { done, total: whole = 1 } = task.progress ?? {}
  const figures = [took(task), hasCost(task) && sum(task)].filter(Boolean).join(" · ")
  return html`<a class="node ${task.category} ${isFocus ? "focus" : ""}" style=${place} href=${taskLink(task.id)}
      title="#${task.number} ${task.name} ${task.key ?? ""}" data-row>
    <span class="name"><${TaskLabel} task=${task} numbered /></span>
    <span class="node-foot"><span class="tone"><${Icon} name=${task.category} />${statusWord(task)}</span><span>${figures}</span></span>
    ${done !== undefined && html`<progress value=${done} max=${whole} />`}
  </a>`
}

/** @type {ReadonlyArray<import("../../../graph/status.ts").Category>} */
const byUrgency = ["failed", "active", "paused", "waiting", "succeeded", "cancelled"]

/** @param {{ fold: Drawing["folds"][number], place: object, run: string | undefined }} props */
const FoldNode = ({ fold: { label, counts }, place, run }) => {
  const isOpen = params().open === label
  const tone = byUrgency.find((category) => countIn(counts, category) > 0)
  return html`<a class="node fold ${tone}" style=${place} href=${isOpen ? link("/tasks", { run, name: label }) : here({ open: label })}
      title="${counted(total(counts), "task")} named ${label}. ${isOpen ? "List them all." : "Unfold them."}" data-row>
    <span class="name"><span>${label}</span><span class="tag">${isOpen ? "+" : "×"}${number(total(counts))}</span></span>
    <${StatusBar} counts=${counts} />
    <${StatusCounts} counts=${counts} />
  </a>`
}

/** Any smaller and the labels cannot be read, so a larger graph scrolls until someone asks to see all of it. */
const [smallestFit, scrollingZoom] = [0.52, 0.8]

/** @param {{ drawing: Drawing, run?: string }} props */
export const Graph = ({ drawing, run }) => {
  const [frame, size] = useSize()
  const { direction, open } = params()
  const isDownward = direction ? direction === "down" : innerWidth < 600
  // Statuses change far more often than the shape, and must not move anything.
  const shape = JSON.stringify([
    [...drawing.tasks, ...drawing.folds].map(({ node }) => node),
    drawing.edges,
    isDownward,
  ])
  const { width, height, paths, placeOf } = useMemo(() => arrange(drawing, isDownward), [shape])
  const [chosenZoom, setZoom] = useState(0)
  const fitting = Math.min(1, size.width / width, size.height / height)
  const zoom = chosenZoom || (fitting > smallestFit ? fitting : scrollingZoom)
  useLayoutEffect(() => {
    const { current } = frame
    current?.scrollTo(
      isDownward ? (width * zoom - size.width) / 2 : 0,
      isDownward ? 0 : (height * zoom - size.height) / 2,
    )
    current?.querySelector(".focus")?.scrollIntoView({ block: "nearest", inline: "center" })
  }, [width, height, size.width > 0])

  const isDragging = useRef(false)
  /** @param {PointerEvent & { target: Element }} event */
  const grab = (event) => {
    isDragging.current = event.pointerType === "mouse" && !event.target.closest("a")
  }
  /** @param {PointerEvent} event */
  const drag = (event) =>
    isDragging.current && event.buttons === 1 && frame.current?.scrollBy(-event.movementX, -event.movementY)
  const tones = new Map(drawing.tasks.map(({ node, category }) => [node, category]))
  for (const { node, counts } of drawing.folds) if (countIn(counts, "active") > 0) tones.set(node, "active")
  /** @type {(icon: string, label: string, to: number) => unknown} */
  const zoomButton = (icon, label, to) =>
    html`<button class="square" aria-label=${label} title=${label} onClick=${() => setZoom(Math.min(2, Math.max(0.05, to)))}><${Icon} name=${icon} /></button>`
  const leftOut = [
    drawing.hidden > 0 && counted(drawing.hidden, "task"),
    drawing.hiddenEdges > 0 && counted(drawing.hiddenEdges, "edge"),
  ].filter(Boolean)

  return html`<div class="graph">
    <div class="graph-frame" ref=${frame} onPointerDown=${grab} onPointerMove=${drag} role="group" aria-label="Dependency graph">
      <div class="graph-room" style=${{ width: `${Math.floor(width * zoom)}px`, height: `${Math.floor(height * zoom)}px` }}>
        <div class="graph-plane" style=${{ transform: `scale(${zoom})` }}>
          <svg width=${width} height=${height} aria-hidden="true">
            <marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="5" markerHeight="5" orient="auto"><path d="M0 0l8 4-8 4z" /></marker>
            ${drawing.edges.map(
              ({ to, type }, index) =>
                html`<path class="edge ${type === "needs" ? "" : type === "contains" ? "dotted" : "dashed"} ${tones.get(to) === "active" ? "flowing" : ""}"
                  d=${paths[index]} marker-end="url(#arrow)"><title>${type}</title></path>`,
            )}
          </svg>
          ${drawing.tasks.map((task) => html`<${TaskNode} key=${task.node} task=${task} place=${placeOf(task.node)} isFocus=${task.number === drawing.focus} />`)}
          ${drawing.folds.map((fold) => html`<${FoldNode} key=${fold.node} fold=${fold} place=${placeOf(fold.node)} run=${run} />`)}
        </div>
      </div>
    </div>
    <div class="graph-tools">
      <span class="legend optional">
        <span><i class="stroke" />needs</span><span><i class="stroke dashed" />follows or other</span><span><i class="stroke dotted" />contains</span>
      </span>
      ${leftOut.length > 0 && html`<span class="muted">Too large to draw whole: ${leftOut.join(" and ")} left out.</span>`}
      <span class="actions">
        ${open !== undefined && html`<a class="button" href=${here({ open: null })}>Fold again</a>`}
        <a class="button" href=${here({ direction: isDownward ? "right" : "down" })}>${isDownward ? "Left to right" : "Top to bottom"}</a>
        ${zoomButton("minus", "Zoom out", zoom / 1.25)}${zoomButton("plus", "Zoom in", zoom * 1.25)}${zoomButton("fit", "Fit all", fitting)}
      </span>
    </div>
  </div>`
}
