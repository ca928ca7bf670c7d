export { assertMarbles } from './testing/assert-marbles.js';
export { checkBulkFunction } from './testing/check-bulk.js';
export { marbleTest, type MarbleHelpers } from './testing/marble-test.js';
export { mockUser, withMockUser } from './testing/mock-user.js';
export { scriptedAuthorizer, type ScriptedAuthorizer } from './testing/scripted-authorizer.js';
