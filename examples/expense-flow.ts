/** An expense is checked, approved by a person, and paid. `web-server.ts` starts it, and `snap worker` runs it. */
import { NonRetryableError, task, workflow } from "snap-orchestrator"

export const check = task({ name: "check-expense" }, (input: { cents: number }) => {
  if (!(input.cents > 0)) throw new NonRetryableError("The amount must be positive.")
  return input.cents
})

export const pay = task(
  { name: "pay-expense" },
  (input: { cents: number; approval: { note: string } }) => `Paid ${input.cents} cents: ${input.approval.note}`,
)

export default workflow((flow, params: { cents: number }) => {
  const cents = flow.add(check, params)
  const approval = flow.agent<{ note: string }>({ key: "approval", title: "Approve the expense", dependsOn: cents })
  return flow.add(pay, { cents, approval })
})
