import { Guarded, hasRole, via } from 'stream-authz';
import { withMockUser } from 'stream-authz/testing';
import { denied } from './both-kinds.js';
import { diagramsOf, ruleFailed } from './diagram.js';

// Ann calls the method for the room `r`.
const diagram = diagramsOf({
  guard(source, { PreAuthorize, PostFilter, backend }) {
    @PreAuthorize(hasRole('USER'))
    class Rooms {
      @PreAuthorize(via(0, backend.each))
      @PostFilter(backend.each)
      follow(_room: string) {
        return source;
      }
    }
    return withMockUser('ann', () => new Rooms().follow('r'));
  },
});

diagram('the body starts after the grant, and its elements are filtered', {
  source: '  -a-d-b---|',
  window: '--^--------!',
  called: 'r--a-d-b',
  output: '-----a---b-|',
});

diagram('an empty result completes', {
  source: '  --|',
  window: '--^-!',
  called: 'r',
  output: '----|',
});

diagram('a result that never ends stays open', {
  source: '  -',
  window: '--^',
  output: '-',
});

diagram("the result's error comes after the grants ahead of it", {
  source: '  -a#',
  window: '--^-!',
  output: '-----(a#)',
});

diagram('a rule that throws ends the stream', {
  source: '  -a--t-b|',
  window: '--^---!',
  output: '-----a#',
  error: ruleFailed,
});

diagram('unsubscribing frees the result, and aborts the question', {
  source: '  -a-b-c|',
  cancel: '^-----!',
  window: '--^---!',
  aborts: '------b',
  output: '-----a',
});

diagram('unsubscribing before the grant never starts the result', {
  source: '-a|',
  cancel: '^!',
  window: [],
  aborts: '-r',
  output: '',
});

diagram('a denial of the arguments never starts the result', {
  script: { allow: [] },
  source: '-a|',
  window: [],
  called: 'r',
  output: '--#',
  error: denied,
});

diagram('its rules judge the caller, whoever subscribes', {
  script: { allow: { ann: ['r', 'b'], anonymous: ['r', 'a'] } },
  source: '  -a-b---|',
  window: '--^------!',
  output: '-------b-|',
});

diagram("the class's denial comes before the method's question", {
  guard(source, { PreAuthorize, backend }) {
    @PreAuthorize(hasRole('ADMIN'))
    class Rooms {
      @PreAuthorize(via(0, backend.each))
      follow(_room: string) {
        return source;
      }
    }
    return withMockUser('ann', () => new Rooms().follow('r'));
  },
  source: '-a|',
  window: [],
  called: '',
  output: '#',
  error: { ...denied, status: 403 },
});

diagram('the checks run in their fixed order, however the decorators are written', {
  guard(source, { PostAuthorize, PostFilter, backend }) {
    @Guarded()
    class Rooms {
      @PostFilter((letter: string) => letter !== 'd')
      @PostAuthorize(backend.each)
      follow() {
        return source;
      }
    }
    return new Rooms().follow();
  },
  source: '-d-a---|',
  window: '^------!',
  called: '---a',
  output: '-----a-|',
});

diagram("an override is under its parent's rule", {
  guard(source, { PostFilter, backend }) {
    @Guarded()
    class Rooms {
      @PostFilter(backend.each)
      follow(): typeof source {
        throw new Error('overridden');
      }
    }
    @Guarded()
    class Archive extends Rooms {
      override follow() {
        return source;
      }
    }
    return new Archive().follow();
  },
  source: '-d-a---|',
  window: '^------!',
  output: '-----a-|',
});

diagram('WhileAuthorized holds elements while it asks about the arguments again', {
  guard(source, { WhileAuthorized, backend, recheck }) {
    @Guarded()
    class Rooms {
      @WhileAuthorized(via(0, backend.each), { recheck })
      follow(_room: string) {
        return source;
      }
    }
    return new Rooms().follow('r');
  },
  source: '  -a--b---|',
  signal: '-----s',
  window: '--^-------!',
  called: 'r----r',
  output: '---a---b--|',
});
