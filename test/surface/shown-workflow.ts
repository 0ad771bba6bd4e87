/** The workflow whose run, graph and forecast are in the record of shapes. */
import { task, workflow } from "snap-orchestrator"

const reply = { model: "gpt-4o-mini", usage: { prompt_tokens: 1000, completion_tokens: 500 } }

const ask = task({ name: "ask", isolation: "inline" }, async (fails, ctx) => {
  await ctx.meter(reply)
  if (fails) throw new Error("refused")
  return { text: "yes" }
})

export const tell = task({ name: "tell", isolation: "inline", description: "Repeats" }, ({ text }) => text)

export default workflow((flow, { fails }) => flow.add(tell, flow.add(ask, fails)))
