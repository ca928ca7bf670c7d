export { assertMarbles } from './assert-marbles.js';
export { checkBulkFunction } from './check-bulk.js';
export { marbleTest, type MarbleHelpers } from './marble-test.js';
export { mockUser, withMockUser } from './mock-user.js';
export { scriptedAuthorizer, type ScriptedAuthorizer } from './scripted-authorizer.js';
export { together } from './together.js';
